"""Reading logs of any supported format, which their first bytes and their names tell."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence, Sized
from itertools import chain
from pathlib import Path

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.csv import read_table
from streamer.files.gather import gathered
from streamer.files.input_file import (
    LONGEST_PEEK,
    InputFile,
    block_size,
    display_name,
    peeked,
    read_blocks,
    require_readable,
    size_on_disk,
)
from streamer.files.json import read_json, read_jsonl
from streamer.files.kcat import read_kcat
from streamer.files.parquet import read_parquet
from streamer.files.preflib import read_preflib
from streamer.files.progress import showing_progress
from streamer.files.sushi import read_sushi
from streamer.files.text_blocks import as_utf8, known_encoding
from streamer.files.warnings import SimilarNames, warn_of_odd_times

logger = logging.getLogger(__name__)

READERS: dict[str, Callable[[InputFile], Iterator[Chunk]]] = {
    "jsonl": read_jsonl,
    "json": read_json,
    "csv": read_table,
    "tsv": read_table,
    "parquet": read_parquet,
    "preflib": read_preflib,
    "sushi": read_sushi,
    "kcat": read_kcat,
}

_BY_SUFFIX = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    **dict.fromkeys((".soc", ".soi", ".toc", ".toi"), "preflib"),
    ".order": "sushi",
}
_UNREAD = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in, as in: zstd -dc FILE | streamer replay -",
    b"\xfd7zXZ": "compressed with xz; pipe it in, as in: xz -dc FILE | streamer replay -",
    b"BZh9": "compressed with bzip2; pipe it in, as in: bzip2 -dc FILE | streamer replay -",
    b"SQLite format": "a SQLite database; export the table as CSV",
}
_BY_START = {
    "kcat": rb'([^{\n].*\n){0,20}\{(?=.*"topic":)(?=.*"partition":)(?=.*"offset":)|% (Reached end|Auto-selecting)',
    # An array of objects, unless JSON Lines follow it; or objects that span lines, as jq prints them.
    "json": rb'(?!.*\]\s*\n\{)\[\s*[{\]]|\{[ \t]*[\r\n]\s*"',
    "jsonl": rb"\{",
    "preflib": rb"(#.*\n)*# ?(NUMBER ALTERNATIVES|ALTERNATIVE NAME 1|DATA TYPE) ?:|\d+\s*\n1,",
    "sushi": rb"(\d+[ \t]+\d+\s*\n)?0([ \t]+\d+){2,}\s*(\n|$)",
}


def read_logs(sources: Sequence[str], settings: Settings) -> Iterator[Chunk]:
    """Fails at once if a file is missing, before any work is done on the others."""
    for source in sources:
        require_readable(source)
    return _read_all(sources, settings)


def _read_all(sources: Sequence[str], settings: Settings) -> Iterator[Chunk]:
    items, boards = SimilarNames("items"), SimilarNames("boards")
    for source in sources:
        with showing_progress(display_name(source)) as progress:
            chunks = _checked(
                _read_log(source, settings, progress.set_share, boards, items), items, boards, progress.add
            )
            # A pipe is followed as it comes.
            yield from chunks if size_on_disk(source) is None else gathered(chunks, boards)


def _checked(
    chunks: Iterator[Chunk], items: SimilarNames, boards: SimilarNames, on_events: Callable[[int], None]
) -> Iterator[Chunk]:
    for number, chunk in enumerate(chunks):
        items.check(chunk.source, chunk.decoded.batch.item_names)
        boards.check(chunk.source, chunk.decoded.batch.board_names)
        if number == 0:
            warn_of_odd_times(chunk)
        on_events(len(chunk.decoded.batch))
        yield chunk


def _read_log(
    source: str, settings: Settings, on_share: Callable[[float], None], boards: Sized, items: Sized
) -> Iterator[Chunk]:
    name, chosen = display_name(source), settings.input.format
    is_file = size_on_disk(source) is not None
    # Only JSON Lines are decoded a name at a time. The rows of a table would only take more memory.
    blocks = read_blocks(
        source, on_share, lambda: block_size(len(boards), len(items) if chosen == "jsonl" else 0, is_file=is_file)
    )
    head = peeked(blocks, lambda head: len(head) >= 16)
    encoding = known_encoding(head, settings.input.encoding)
    if head and (chosen == "parquet" or (chosen == "auto" and is_parquet(source, head))):
        chosen = "parquet"
    else:
        refuse_other_binaries(name, head)
        blocks = as_utf8(name, head, blocks, encoding)
        head = peeked(blocks, shows_format)
        if not head.strip() and len(head) < LONGEST_PEEK:
            logger.warning("%s is empty", name)
            return
        chosen = guess_format(source, head) if chosen == "auto" else chosen
    if settings.input.unranked_last and chosen != "preflib":
        logger.warning("%s: input.unranked_last has no effect, since only a PrefLib file lists all its items", name)
    yield from READERS[chosen](
        InputFile(name, chain([head], blocks), settings, encoding is not None, is_file, on_share)
    )


def is_parquet(source: str, head: bytes) -> bool:
    # A header such as PAR1,PAR2 starts alike, but goes on with text.
    return bool(re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", head)) or source.lower().endswith(".parquet")


def refuse_other_binaries(source: str, head: bytes) -> None:
    for magic, advice in _UNREAD.items():
        if head.startswith(magic):
            raise StreamerError(f"{source} is {advice}")


def shows_format(head: bytes) -> bool:
    """Whether this much is enough. A pipe of JSON Lines must not wait for a second line."""
    start = head.lstrip()[:LONGEST_PEEK]
    if start.startswith(b"#"):
        return bool(re.search(rb"\n[^#]", start))
    return bool(re.match(rb"\{ *\S.*[\r\n]", start)) or len(re.findall(rb"\S[ \t]*[\r\n]", start)) > 2


def guess_format(source: str, head: bytes) -> str:
    """The content decides where it is clear, and the name otherwise."""
    start = head.lstrip()[:LONGEST_PEEK]
    named = _BY_SUFFIX.get(Path(source.lower().removesuffix(".gz")).suffix)
    for name, pattern in _BY_START.items():
        if re.match(pattern, start) and (named is None or name.startswith(("json", "kcat"))):
            return name
    lines = start.splitlines()[:50]
    return named or ("jsonl" if any(line.startswith(b'{"') for line in lines) else "csv")
