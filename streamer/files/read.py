"""Reading logs of any supported format: from paths to chunks of events, oldest first."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from functools import partial
from itertools import chain
from threading import Event

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.detect.wording import in_words
from streamer.files.formats.arrow import read_arrow, read_parquet
from streamer.files.formats.csv import read_table
from streamer.files.formats.json import read_json
from streamer.files.formats.kcat import read_kcat
from streamer.files.formats.pgn import read_pgn
from streamer.files.formats.preflib import read_preflib
from streamer.files.formats.sushi import read_sushi
from streamer.files.formats.xlsx import read_xlsx
from streamer.files.input_file import Announcer, InputFile, block_size
from streamer.files.opening.expansion import Expansion
from streamer.files.opening.signatures import binary_format, guess_format, shows_format
from streamer.files.opening.sources import (
    LONGEST_PEEK,
    Opened,
    Source,
    display_name,
    files_of,
    open_files,
    peeked,
    size_on_disk,
)
from streamer.files.opening.text_blocks import as_utf8, known_encoding
from streamer.files.progress import ProgressLine, showing_progress
from streamer.files.stream.gather import gathered
from streamer.files.stream.lookahead import ahead
from streamer.files.stream.order import FileChunks, oldest_first, once_each
from streamer.files.warnings import SimilarNames, warn_of_odd_times, warn_of_placeholders
from streamer.text import counted

logger = logging.getLogger(__name__)

READERS: dict[str, Callable[[InputFile], Iterator[Chunk]]] = {
    "jsonl": partial(read_json, by_lines=True),
    "json": read_json,
    "csv": read_table,
    "tsv": read_table,
    "xlsx": read_xlsx,
    "parquet": read_parquet,
    "arrow": read_arrow,
    "pgn": read_pgn,
    "preflib": read_preflib,
    "sushi": read_sushi,
    "kcat": read_kcat,
}
# They have no columns to describe, and define the order of their events themselves.
_WITHOUT_COLUMNS = {"preflib": "PrefLib", "sushi": "sushi rankings", "kcat": "a kcat dump"}
# A thread pays only for files of several blocks, and without one the messages come in a fixed order.
_BYTES_WORTH_A_THREAD = 2_000_000


def read_logs(sources: Sequence[Source], settings: Settings) -> Iterator[Chunk]:
    """Fails at once if a file is missing, before any work is done on the others."""
    return _LogReader(settings).chunks(
        [file for each in sources for file in (files_of(each, settings.input) if isinstance(each, str) else [each])]
    )


class _LogReader:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._announcer = settings, Announcer()
        self._items, self._boards = SimilarNames("items"), SimilarNames("boards")
        self._unwanted = Event()

    def chunks(self, sources: Sequence[Source]) -> Iterator[Chunk]:
        sizes = list(map(size_on_disk, sources))
        with showing_progress(display_name(sources[0]) if sources else "", "event") as progress:
            chunks = oldest_first(file for source in sources for file in self._files(source, progress))
            chunks = self._checked(once_each(chunks) if self._settings.input.listed_twice else chunks)
            # A pipe is followed as it comes.
            if None not in sizes:
                chunks = gathered(chunks, self._boards)
                if sum(filter(None, sizes)) > _BYTES_WORTH_A_THREAD:
                    chunks = ahead(chunks, lambda chunk: chunk.size, partial(progress.add, 0), self._unwanted)
            for chunk in chunks:
                progress.add(len(chunk.decoded.batch))
                yield chunk
                del chunk

    def _files(self, source: Source, progress: ProgressLine) -> Iterator[FileChunks]:
        settings, is_file = self._settings, size_on_disk(source) is not None
        expansion = Expansion(display_name(source), settings.input)

        def wanted() -> int:
            return block_size(len(self._boards), len(self._items), is_file=is_file)

        def on_share(share: float) -> None:
            # Sorting a large file gives no chunk for minutes, and Ctrl-C must not wait for one.
            if self._unwanted.is_set():
                raise CancelledError
            progress.set_share(share)

        progress.start(display_name(source))
        for opened in open_files(source, expansion, wanted, on_share):
            chosen, blocks, encoding = self._format(opened)
            if chosen is None:
                logger.warning("%s is empty", opened.name)
                continue
            if settings.input.envelope and chosen not in ("jsonl", "json", "kcat"):
                raise StreamerError(f"{opened.name} is {chosen}, but input.envelope needs JSON or a kcat dump")
            if settings.input.unranked_last and chosen != "preflib":
                logger.warning(
                    "%s: input.unranked_last has no effect, since only a PrefLib file lists all its items", opened.name
                )
            has_encoding, announcer = encoding is not None, self._announcer
            log = InputFile(
                opened.name, blocks, opened.path, settings, has_encoding, is_file, on_share, expansion, announcer
            )
            is_in_order = chosen in _WITHOUT_COLUMNS or bool(settings.input.envelope)
            yield FileChunks(log.name, _read(log, chosen), may_wait=is_file, is_in_order=is_in_order)

    def _format(self, opened: Opened) -> tuple[str | None, Iterator[bytes], str | None]:
        """The format (None for an empty file), the blocks (in UTF-8 if they are text), and the encoding if known."""
        head, given = peeked(opened.blocks, lambda head: len(head) >= 16), self._settings.input
        chosen = binary_format(opened.name, head, given.format)
        if chosen:
            return chosen, chain([head], opened.blocks), None
        encoding = known_encoding(head, given.encoding)
        blocks = as_utf8(opened.name, head, opened.blocks, encoding)
        head = peeked(blocks, shows_format)
        if head.strip() or len(head) >= LONGEST_PEEK:
            chosen = guess_format(opened.name, head) if given.format == "auto" else given.format
        return chosen, chain([head], blocks), encoding

    def _checked(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        source = None
        for chunk in chunks:
            batch = chunk.decoded.batch
            warn_of_placeholders(chunk.source, self._items.check(chunk.source, batch.item_names), self._settings)
            self._boards.check(chunk.source, batch.board_names)
            if chunk.source != source and len(batch):
                source = chunk.source
                warn_of_odd_times(chunk)
            yield chunk


def _read(log: InputFile, chosen: str) -> Iterator[Chunk]:
    skipped, is_announced = 0, chosen not in _WITHOUT_COLUMNS
    for chunk in READERS[chosen](log):
        decoded = chunk.decoded
        if not is_announced and len(decoded.batch):
            is_announced = True
            (event,) = decoded.batch.between(0, 1)
            example = f"line {chunk.lines[decoded.indices[0]]}: {in_words(event.items, event.levels, event.weight)}"
            log.announcer.announce(log.name, _WITHOUT_COLUMNS[chosen], example)
        skipped += len(decoded.skipped)
        yield chunk
        log.expansion.decoded(len(decoded.batch), len(decoded.faults) + len(decoded.skipped))
    if skipped:
        or_excluded = ", or from a voter in voters.exclude" if log.settings.voters.exclude else ""
        logger.info("%s: skipped %s with no result or no item%s", log.name, counted(skipped, "record"), or_excluded)
