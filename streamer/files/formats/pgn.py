"""Chess games in Portable Game Notation. Each game's tags are a row, and its moves are passed over."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from streamer.config.load import with_flags
from streamer.config.settings import Settings
from streamer.decode.column_names import ColumnNames
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk, FileRecord, Part
from streamer.files.detect.plan import plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.input_file import InputFile
from streamer.files.tables.parts import decode_parts

_TAG = re.compile(rb'\[\s*(\w+)\s+"(.*?)"\s*\](?=\s*(?:\[|$|\d+\.|[\d/*-]+\s*$))')
_TAG_LINE = re.compile(rb'^[ \t]*(\[\s*\w+\s+"[^\n]*)\n?', re.MULTILINE)
_DATE = re.compile(r"(\d{4})[./-]([\d?]{1,2})[./-]([\d?]{1,2})", re.ASCII)
_FIELDS = {"a": "White", "b": "Black", "outcome": "Result"}


def read_pgn(log: InputFile) -> Iterator[Chunk]:
    batches = filter(None, _games(log))
    held: list[list[FileRecord]] = []
    for batch in batches:
        held.append(batch)
        if not log.is_file or sum(map(len, held)) >= SAMPLE_RECORDS:
            break
    first = [(row.line, row.record) for row in islice(chain(*held), SAMPLE_RECORDS) if isinstance(row.record, dict)]
    tags = dict.fromkeys([*_FIELDS.values(), "ts", *(tag for _, record in first for tag in record)])
    settings = _with_defaults(log.settings)
    ignore = settings.input.ignore
    # In a match between teams, this tag says where the players sat.
    if "Board" in tags and not settings.input.fields.board:
        ignore += ("Board",)
    sample = Sample(
        log.name, [each for _, each in first], [line for line, _ in first], "line", ColumnNames(list(tags), ignore)
    )
    return decode_parts(log, plan_for(sample, settings), "PGN", map(Part.of, chain(held, batches)))


def _with_defaults(settings: Settings) -> Settings:
    given = settings.input.fields.given()
    flags = {f"input.fields.{role}": tag for role, tag in _FIELDS.items() if role not in given}
    # A game that is still going on, or was abandoned.
    return with_flags(settings, flags | ({} if settings.input.outcomes.meanings() else {"input.outcomes.skip": "*"}))


def _games(log: InputFile) -> Iterator[list[FileRecord]]:
    """A game's tags end where its moves begin, or where one of them comes again."""
    tags: dict[bytes, bytes] = {}
    text, start, line = bytearray(), 1, 1
    longest = log.settings.limits.record_size

    def finished() -> list[FileRecord]:
        rows = [FileRecord(start, bytes(text), _record(tags, len(text) > longest))] if text else []
        tags.clear()
        text.clear()
        return rows

    for block in log.text_blocks():
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        games, at = [], 0
        for match in _TAG_LINE.finditer(block):
            between, found = block[at : match.start()], _TAG.findall(match[1].rstrip())
            if between.strip() or (found and found[0][0] in tags):
                games += finished()
            line += between.count(b"\n")
            start = start if text else line
            if len(text) <= longest:
                tags.update(found)
                text += match[0]
            at, line = match.end(), line + 1
        if block[at:].strip():
            games += finished()
        line += block.count(b"\n", at)
        yield games
    yield finished()


def _record(tags: dict[bytes, bytes], is_too_long: bool) -> dict[str, str] | BadEventError:
    if is_too_long:
        return BadEventError("limit", "the game's tags are larger than limits.record_size")
    record = {}
    for tag, value in tags.items():
        unescaped = re.sub(rb'\\(["\\])', rb"\1", value) if b"\\" in value else value
        text = unescaped.decode(errors="surrogateescape").strip()
        if text.strip("?."):
            record[tag.decode()] = text
    date = _DATE.fullmatch(record.get("UTCDate") or record.get("Date") or "")
    if date:
        # A month or a day that is not known is the first.
        month, day = (part if part.isdigit() and int(part) else "1" for part in date.group(2, 3))
        record["ts"] = f"{date[1]}-{month:0>2}-{day:0>2}"
        if "?" not in record.get("UTCTime", "?"):
            record["ts"] += f"T{record['UTCTime']}"
    return record
