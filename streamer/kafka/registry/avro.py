"""Avro's binary encoding, read with the schema that wrote it."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from io import BytesIO
from typing import Any, cast

from fastavro import parse_schema, schemaless_reader
from fastavro.read import LOGICAL_READERS

from streamer.decode.logical_types import JSON_TEXT, TIME_UNITS, decimal_number, json_value, time_text
from streamer.errors import BadEventError
from streamer.kafka.registry.plain_values import as_json

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_TIME_UNITS = {
    "date": "days",
    "timestamp-millis": "milliseconds",
    "timestamp-micros": "microseconds",
    "timestamp-nanos": "nanoseconds",
}
# A logical type of this program's own, whose schema holds the function that reads it.
_CONVERTED = "streamer-converted"


def converter(schema: str, referenced: Mapping[str, str]) -> Callable[[bytes], bytes]:
    named: dict[str, Any] = {}
    names: set[str] = set()
    try:
        for text in referenced.values():
            parse_schema(_for_reading(json.loads(text), "", names), named)
        # fastavro finds referenced types only from inside a record. One with a single field has the same bytes.
        field = {"name": "value", "type": _for_reading(json.loads(schema), "", names)}
        parsed = parse_schema({"type": "record", "name": "_Outermost", "fields": [field]}, named)
    except Exception as error:
        raise ValueError(repr(error)) from None

    def to_json(payload: bytes) -> bytes:
        source = BytesIO(payload)
        try:
            encoded = as_json(cast("dict[str, Any]", schemaless_reader(source, parsed, None))["value"])
        # Wrong bytes raise whatever they happen to lead to.
        except Exception as error:
            raise BadEventError("schema", f"the record does not fit its Avro schema: {error!r}") from None
        if left := len(payload) - source.tell():
            raise BadEventError("schema", f"the record has {left:,} bytes more than its Avro schema accounts for")
        return encoded

    return to_json


def _for_reading(schema: Any, namespace: str, names: set[str]) -> Any:
    """Only what decides the bytes and their meaning. fastavro checks defaults and the like more strictly than Java.

    `names` gathers the full names that are defined. Each starts with a dot if it has no namespace, so that fastavro
    puts it in none.
    """
    if isinstance(schema, list):
        return [_for_reading(each, namespace, names) for each in schema]
    if isinstance(schema, str):
        if schema in _PRIMITIVES or "." in schema:
            return schema
        return f"{namespace}.{schema}" if f"{namespace}.{schema}" in names else f".{schema}"
    kind = schema["type"]
    if kind in ("array", "map"):
        part = "items" if kind == "array" else "values"
        return {"type": kind, part: _for_reading(schema[part], namespace, names)}
    if kind in _PRIMITIVES:
        return {"type": kind, **_logical_type(schema)}
    if kind not in ("record", "error", "enum", "fixed"):
        return _for_reading(kind, namespace, names)

    name = schema["name"]
    if "." not in name:
        name = f"{schema.get('namespace', namespace) or ''}.{name}"
    names.add(name)
    if kind == "enum":
        return {"type": kind, "name": name, "symbols": schema["symbols"]}
    if kind == "fixed":
        return {"type": kind, "name": name, "size": schema["size"], **_logical_type(schema)}
    own_namespace = name.rpartition(".")[0]
    fields = [
        {"name": each["name"], "type": _for_reading(each["type"], own_namespace, names)} for each in schema["fields"]
    ]
    return {"type": "record", "name": name, "fields": fields}


def _logical_type(schema: dict[str, Any]) -> dict[str, object]:
    """The attributes that make fastavro convert a value. Debezium names its types as Kafka Connect does."""
    kind, logical, connect_name = schema["type"], str(schema.get("logicalType")), str(schema.get("connect.name"))
    unit = _TIME_UNITS.get(logical.removeprefix("local-")) or TIME_UNITS.get(connect_name)
    convert: Callable[[Any], object]
    if unit and kind in ("int", "long"):
        convert = partial(time_text, unit=unit)
    elif logical == "decimal" and kind in ("bytes", "fixed"):
        convert = partial(decimal_number, scale=schema.get("scale", 0))
    elif connect_name == JSON_TEXT and kind == "string":
        convert = json_value
    elif f"{kind}-{logical}" in LOGICAL_READERS:
        convert = partial(_as_fastavro_reads, schema=schema)
    else:
        return {}
    return {"logicalType": _CONVERTED, "convert": convert}


def _as_fastavro_reads(value: object, schema: dict[str, Any]) -> object:
    return LOGICAL_READERS[f"{schema['type']}-{schema['logicalType']}"](value, schema, None)


def _converted(value: object, schema: Any, _: object) -> object:
    """A value that does not fit its logical type stays as it is, since the field may never be used."""
    with suppress(ArithmeticError, TypeError, ValueError):
        return schema["convert"](value)
    return value


LOGICAL_READERS.update({f"{kind}-{_CONVERTED}": _converted for kind in (*_PRIMITIVES, "fixed")})
