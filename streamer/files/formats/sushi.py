"""The `.order` files of Kamishima's sushi survey: a zero, the length, then the items, best first."""

import re
from collections.abc import Iterator

from streamer.decode.layouts import Record
from streamer.errors import BadEventError
from streamer.files.chunk import Chunk, FileRecord, Part, native_decoder
from streamer.files.input_file import InputFile
from streamer.files.opening.text_blocks import numbered_lines
from streamer.text import counted

_HEADER = re.compile(rb"\s*\d+\s+\d+\s*")


def read_sushi(log: InputFile) -> Iterator[Chunk]:
    decoder, at_top = native_decoder(log.settings), True
    for lines, records in numbered_lines(log.line_blocks()):
        rows = [FileRecord(line, raw, _record(raw, log)) for line, raw in zip(lines, records, strict=True)]
        if at_top and _HEADER.fullmatch(records[0]):
            del rows[0]
        at_top = False
        yield Part.of(rows).decoded(log.name, decoder)


def _record(raw: bytes, log: InputFile) -> Record | BadEventError:
    if len(raw) > log.settings.limits.record_size:
        return BadEventError("limit", "the line is larger than limits.record_size")
    words = raw.split()
    if len(words) < 3 or words[0] != b"0" or not all(word.isdigit() and len(word) < 19 for word in words):
        return BadEventError("form", "expected a zero, the length and then the items' numbers, as in: 0 3 5 0 7")
    length, *items = map(int, words[1:])
    if length != len(items):
        return BadEventError("ranking", f"the line announces {counted(length, 'item')} and has {len(items)}")
    return {"ranking": items}
