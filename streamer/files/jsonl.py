"""JSON Lines."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from streamer.config.settings import Settings
from streamer.engine.decode.layouts import OPTIONAL_ROLES, lookup
from streamer.engine.decode.records import JsonDecoder
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk
from streamer.text import quoted

log = logging.getLogger(__name__)


def read_jsonl(source: str, blocks: Iterable[list[bytes]], settings: Settings) -> Iterator[Chunk]:
    decoder = JsonDecoder(settings)
    unseen = {role: field for role, field in settings.input.fields.given().items() if role in OPTIONAL_ROLES}
    first = 1
    for records in blocks:
        lines: Sequence[int] = range(first, first + len(records))
        first += len(records)
        if any(map(bytes.isspace, records)):
            lines = [line for line, record in zip(lines, records, strict=True) if not record.isspace()]
            records = [record for record in records if not record.isspace()]
        unseen = _still_unseen(unseen, records, decoder)
        yield Chunk(source, records, lines, decoder.decode(records))
    for role, field in unseen.items():
        log.warning("%s: no event has the field %s, which input.fields.%s names", source, quoted(field), role)


def _still_unseen(fields: dict[str, str], records: list[bytes], decoder: JsonDecoder) -> dict[str, str]:
    """An optional field that is misspelt in the settings would otherwise pass for absent."""
    for record in records:
        if not fields:
            break
        with suppress(BadEventError):
            if isinstance(loaded := decoder.load(record), dict):
                fields = {role: field for role, field in fields.items() if lookup(loaded, field) is None}
    return fields
