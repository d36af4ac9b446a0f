"""From the JSON records of a file to events."""

import logging
from collections.abc import Iterable, Iterator, Sequence

from streamer.engine.decode.layouts import OPTIONAL_ROLES, Record, contest_fields, lookup
from streamer.engine.decode.packed import Packed
from streamer.engine.decode.records import JsonDecoder
from streamer.errors import BadEventError
from streamer.files.advice import how_to_name
from streamer.files.chunk import Chunk
from streamer.files.log import Log
from streamer.files.row_events import decode_rows
from streamer.files.rows import Row
from streamer.text import quoted

logger = logging.getLogger(__name__)

Numbered = tuple[Sequence[int], Sequence[bytes]]


def decode_records(log: Log, batches: Iterable[Numbered], unit: str | None = None) -> Iterator[Chunk]:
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


def _checking_fields(log: Log, batches: Iterable[Numbered], decoder: JsonDecoder) -> Iterator[Numbered]:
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
