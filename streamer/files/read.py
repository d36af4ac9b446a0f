"""Reading logs of any supported format."""

import logging
from collections.abc import Callable, Iterator, Sequence, Sized
from itertools import chain

from streamer.config.settings import Settings
from streamer.files.chunk import Chunk
from streamer.files.doubts import NameWatch, warn_of_odd_times
from streamer.files.formats import guess_format, is_parquet, refuse_other_binaries, shows_format
from streamer.files.json_values import read_json
from streamer.files.jsonl import read_jsonl
from streamer.files.kcat import read_kcat
from streamer.files.log import Log
from streamer.files.parquet import read_parquet
from streamer.files.preflib import read_preflib
from streamer.files.progress import showing_progress
from streamer.files.source import (
    LONGEST_PEEK,
    block_size,
    display_name,
    peeked,
    read_blocks,
    require_readable,
    size_on_disk,
)
from streamer.files.sushi import read_sushi
from streamer.files.table import read_table
from streamer.files.text_blocks import as_utf8, known_encoding

logger = logging.getLogger(__name__)

READERS: dict[str, Callable[[Log], Iterator[Chunk]]] = {
    "jsonl": read_jsonl,
    "json": read_json,
    "csv": read_table,
    "tsv": read_table,
    "parquet": read_parquet,
    "preflib": read_preflib,
    "sushi": read_sushi,
    "kcat": read_kcat,
}


def read_logs(sources: Sequence[str], settings: Settings) -> Iterator[Chunk]:
    """Fails at once if a file is missing, before any work is done on the others."""
    for source in sources:
        require_readable(source)
    return _read_all(sources, settings)


def _read_all(sources: Sequence[str], settings: Settings) -> Iterator[Chunk]:
    items, boards = NameWatch("items"), NameWatch("boards")
    for source in sources:
        with showing_progress(display_name(source)) as progress:
            for number, chunk in enumerate(_read_log(source, settings, progress.set_share, boards)):
                items.check(chunk.source, chunk.decoded.batch.item_names)
                boards.check(chunk.source, chunk.decoded.batch.board_names)
                if number == 0:
                    warn_of_odd_times(chunk)
                progress.add(len(chunk.decoded.batch))
                yield chunk


def _read_log(source: str, settings: Settings, on_share: Callable[[float], None], boards: Sized) -> Iterator[Chunk]:
    name, chosen = display_name(source), settings.input.format
    blocks = read_blocks(source, on_share, lambda: block_size(len(boards)))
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
    is_file = size_on_disk(source) is not None
    yield from READERS[chosen](Log(name, chain([head], blocks), settings, encoding is not None, is_file, on_share))
