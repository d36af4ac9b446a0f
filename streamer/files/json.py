"""JSON Lines, a JSON array of events, or events that each span several lines."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from streamer.decode.layouts import OPTIONAL_ROLES, Record, contest_fields, lookup
from streamer.decode.packed import Packed
from streamer.decode.records import JsonDecoder
from streamer.errors import BadEventError, StreamerError
from streamer.files.chunk import Chunk, Row
from streamer.files.column_names import how_to_name
from streamer.files.input_file import InputFile
from streamer.files.tables import decode_rows
from streamer.text import quoted

logger = logging.getLogger(__name__)

Numbered = tuple[Sequence[int], Sequence[bytes]]


def decode_records(log: InputFile, batches: Iterable[Numbered], unit: str | None = None) -> Iterator[Chunk]:
    decoder = JsonDecoder(log.settings)
    fields = log.settings.input.fields
    batches = _checking_fields(log, batches, decoder)
    if contest_fields(fields):
        rows = ([Row(n, raw, loaded(raw, decoder)) for n, raw in zip(*each, strict=True)] for each in batches)
        yield from decode_rows(log, rows, from_text=False, unit=unit)
        return
    events, stranger = 0, None
    for lines, records in batches:
        decoded = decoder.decode(records)
        events += len(decoded.batch)
        if not events and not stranger:
            stranger = next((records[index] for index, error in decoded.faults if error.cause == "form"), None)
        yield Chunk(log.name, records, lines, decoded, unit)
    if stranger and not events and not isinstance(record := loaded(stranger, decoder), BadEventError):
        for line in how_to_name(log.name, list(_paths(record))).split("\n"):
            logger.warning("%s", line)


def loaded(raw: bytes, decoder: JsonDecoder) -> Record | BadEventError:
    try:
        record = decoder.load(raw)
    except BadEventError as error:
        return BadEventError(error.cause, str(error))
    if isinstance(record, dict):
        return record
    return BadEventError("type", f"an event must be a JSON object, not {quoted(record)}")


def _paths(record: Record, prefix: str = "") -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from _paths(value, f"{prefix}{key}.")
        else:
            yield prefix + key


def _checking_fields(log: InputFile, batches: Iterable[Numbered], decoder: JsonDecoder) -> Iterator[Numbered]:
    """An optional field that is misspelt in the settings would otherwise pass for absent."""
    unseen = {role: field for role, field in log.settings.input.fields.given().items() if role in OPTIONAL_ROLES}
    for lines, records in batches:
        unseen = {role: field for role, field in unseen.items() if not _occurs(field, records, decoder)}
        yield lines, records
    for role, field in unseen.items():
        logger.warning("%s: no event has the field %s, which input.fields.%s names", log.name, quoted(field), role)


def _occurs(field: str, records: Sequence[bytes], decoder: JsonDecoder) -> bool:
    key = field.partition(".")[0]
    if key.isascii() and key.isidentifier() and key.encode() not in Packed.of(records).data:
        return False
    objects = (loaded(raw, decoder) for raw in records)
    return any(not isinstance(each, BadEventError) and lookup(each, field) is not None for each in objects)


def read_jsonl(log: InputFile) -> Iterator[Chunk]:
    return decode_records(log, numbered_lines(log.line_blocks()))


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[Numbered]:
    """Without the blank ones."""
    first = 1
    for block in blocks:
        records: Sequence[bytes] = _plain_lines(block) or block.splitlines(keepends=True)
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if not isinstance(records, Packed):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        if records:
            yield lines, records


def _plain_lines(block: bytes) -> Packed | None:
    """None unless every line ends in a line feed and starts with something other than space."""
    if not block.endswith(b"\n") or (b"\r" in block and block.count(b"\r") != block.count(b"\r\n")):
        return None
    characters = np.frombuffer(block, dtype=np.uint8)
    ends = np.flatnonzero(characters == ord("\n")) + 1
    return Packed(block, ends) if characters[np.append(0, ends[:-1])].min() > ord(" ") else None


def read_json(log: InputFile) -> Iterator[Chunk]:
    """The text is cut into elements without being parsed, so that it streams and a bad element costs only itself."""
    return decode_records(log, _elements(log), "element")


class _Cutter:
    def __init__(self, *, in_array: bool) -> None:
        self.depth = 0
        self._in_array = in_array
        self._in_string = self._escaping = False

    def pieces(self, block: bytes) -> list[bytes]:
        """`block`, cut wherever an element ends."""
        masked = (b"\\" * self._escaping + block).replace(b"\\\\", b"__").replace(b'\\"', b"__")[self._escaping :]
        self._escaping = masked.endswith(b"\\")
        codes = np.frombuffer(masked, dtype=np.uint8)
        inside = np.logical_xor.accumulate(codes == ord('"')) ^ self._in_string
        self._in_string = bool(inside[-1])
        places = np.flatnonzero(np.isin(codes, list(b"[]{},"), kind="table") & ~inside)
        marks = codes[places]
        steps = np.isin(marks, list(b"[{")).astype(np.int64) - np.isin(marks, list(b"]}"))
        depths = self.depth + steps.cumsum()
        self.depth += int(steps.sum())
        if not self._in_array:
            ends = (places[(depths == 0) & (steps < 0)] + 1).tolist()
            return [block[start:stop] for start, stop in pairwise([0, *ends, len(block)])]
        between = ((depths == 1) & ((marks == ord(",")) | (marks == ord("[")))) | ((depths == 0) & (marks == ord("]")))
        return [block[start + 1 : stop] for start, stop in pairwise([-1, *places[between].tolist(), len(block)])]


def _elements(log: InputFile) -> Iterator[Numbered]:
    longest = log.settings.limits.record_size
    cutter, rest, count = None, b"", 0
    for block in log.blocks:
        if not (block if cutter else block.strip()):
            continue
        cutter = cutter or _Cutter(in_array=block.lstrip().startswith(b"["))
        pieces = cutter.pieces(block)
        pieces[0] = rest + pieces[0]
        rest = pieces.pop().lstrip()[: longest + 1]
        # Only the start is stripped, so that an element that was cut stays too large.
        if elements := [element for piece in pieces if (element := piece.lstrip())]:
            yield range(count + 1, count + len(elements) + 1), elements
            count += len(elements)
    if rest.removesuffix(b"\x1a"):
        yield [count + 1], [rest]
    if cutter and cutter.depth:
        raise StreamerError(
            f"{log.name}: the JSON is cut short, or has an unmatched quote or bracket, in element {count + 1:,}"
        )
