"""Protocol Buffers. A registry has the `.proto` text, so protoc compiles it."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory

from streamer.decode.logical_types import decimal_number, time_text
from streamer.errors import BadEventError
from streamer.kafka.registry.plain_values import as_json
from streamer.kafka.registry.proto_imports import BUILT_IN
from streamer.kafka.registry.proto_options import MAP_ENTRY_MARK, without_options

_FILE = "streamer-record.proto"


def converter(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], bytes]:
    sources = {name: without_options(text) for name, text in {**referenced, _FILE: schema}.items()}
    files, pool = _compiled(BUILT_IN | sources), descriptor_pool.DescriptorPool()
    for file in files:
        pool.Add(file)

    @lru_cache(maxsize=64)
    def message_class(path: tuple[int, ...]) -> Any:
        names, messages = [files[-1].package], files[-1].message_type
        for index in path:
            names.append(messages[index].name)
            messages = messages[index].nested_type
        return message_factory.GetMessageClass(pool.FindMessageTypeByName(".".join(filter(None, names))))

    def to_json(payload: bytes) -> bytes:
        try:
            path, start = _message_path(payload)
            return as_json(_plain(message_class(path).FromString(payload[start:])))
        # Wrong bytes raise whatever they happen to lead to.
        except Exception as error:
            raise BadEventError("schema", f"the record does not fit its Protobuf schema: {error!r}") from None

    return to_json


def _compiled(sources: Mapping[str, str]) -> Any:
    """The descriptors of `_FILE` and of all that it imports, itself last."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder).resolve()
        for name, text in sources.items():
            if root not in (path := (root / name).resolve()).parents:
                raise ValueError(f"it imports {name!r}, which is not a relative path")
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{root}", "--include_imports", f"-o{root}/out", _FILE]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        if done.returncode and _FILE not in done.stderr:
            # No fault of the schema's, so no record is to be rejected for it.
            raise OSError(f"protoc ended with status {done.returncode}: {done.stderr.strip()}")
        if done.returncode:
            raise ValueError(" ".join(done.stderr.split()))
        return descriptor_pb2.FileDescriptorSet.FromString((root / "out").read_bytes()).file


def _message_path(payload: bytes) -> tuple[tuple[int, ...], int]:
    """Which of the file's messages this is, and where it starts: a count and that many indices, as zigzag varints.

    >>> _message_path(bytes([0, 9])), _message_path(bytes([4, 2, 0, 9]))
    (((0,), 1), ((1, 0), 3))
    """
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        end = next(place for place in range(at, at + 5) if payload[place] < 0x80) + 1
        zigzag = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(payload[at:end]))
        if zigzag % 2:
            raise ValueError("a message index is negative")
        numbers.append(zigzag // 2)
        at = end
    return tuple(numbers[1:]) or (0,), at


def _plain(message: Any) -> object:
    """Protobuf's own JSON will not do: it has 64-bit numbers as text, and leaves out a score of 0."""
    descriptor = message.DESCRIPTOR
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    # One that is out of its type's range is read as any other message, since the field may never be used.
    with suppress(ArithmeticError, LookupError, OSError, ValueError, json_format.Error):
        if descriptor.full_name in _AS_VALUES:
            return _AS_VALUES[descriptor.full_name](message)
        if descriptor.file.package == "google.protobuf" and descriptor.name != "Any":
            return json_format.MessageToDict(message)
    fields = {}
    for field in descriptor.fields:
        if field.has_presence and not message.HasField(field.name):
            continue
        value = getattr(message, field.name)
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_values = field.message_type.fields_by_name["value"]
            value = {str(key): _value(of_values, each) for key, each in value.items()}
        elif _is_spelled_out_map(field):
            of_values = field.message_type.fields_by_name["value"]
            value = {str(entry.key): _value(of_values, entry.value) for entry in value}
        else:
            value = [_value(field, each) for each in value] if field.is_repeated else _value(field, value)
        # Without presence, empty cannot be told from absent.
        if field.has_presence or value not in ("", [], {}):
            fields[field.name] = value
    return fields


def _is_spelled_out_map(field: Any) -> bool:
    """A registry that was given a compiled schema writes each map as a list of entries."""
    entry = field.message_type
    is_marked = field.is_repeated and entry and getattr(entry.GetOptions(), MAP_ENTRY_MARK)
    return bool(is_marked) and set(entry.fields_by_name) == {"key", "value"}


def _date_time(message: Any) -> str:
    zone: tzinfo = timezone(message.utc_offset.ToTimedelta())
    if message.HasField("time_zone"):
        zone = ZoneInfo(message.time_zone.id)
    day = datetime(message.year, message.month, message.day, tzinfo=zone)
    clock = timedelta(
        hours=message.hours, minutes=message.minutes, seconds=message.seconds, microseconds=message.nanos // 1000
    )
    return (day + clock).isoformat()


_AS_VALUES: dict[str, Callable[[Any], object]] = {
    "google.protobuf.Timestamp": lambda each: time_text(each.seconds * 10**9 + each.nanos, "nanoseconds"),
    "google.type.Date": lambda each: date(each.year, each.month, each.day).isoformat(),
    "google.type.DateTime": _date_time,
    "google.type.Decimal": lambda each: float(each.value),
    "confluent.type.Decimal": lambda each: decimal_number(each.value, each.scale),
}


def _value(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
