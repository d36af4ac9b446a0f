"""Reading logs of any supported format."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.jsonl import read_jsonl
from streamer.files.table import read_table
from streamer.files.text_blocks import STANDARD_INPUT, display_name, read_lines

_READERS = {"jsonl": read_jsonl, "csv": read_table}
_BY_SUFFIX = {".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl", ".csv": "csv", ".tsv": "csv"}


def read_logs(sources: Sequence[str], settings: Settings) -> Iterator[Chunk]:
    """Fails at once if a file is missing, before any work is done on the others."""
    for source in sources:
        if source != STANDARD_INPUT and (Path(source).is_dir() or not Path(source).exists()):
            raise StreamerError(f"cannot read {source}: {'a folder' if Path(source).is_dir() else 'no such file'}")
    return chain.from_iterable(_read_log(source, settings) for source in sources)


def _read_log(source: str, settings: Settings) -> Iterator[Chunk]:
    blocks = read_lines(source, settings.input.encoding, settings.limits.record_size)
    head: list[bytes] = []
    for block in blocks:
        head += block
        if not all(map(bytes.isspace, block)):
            name = settings.input.format if settings.input.format != "auto" else _guess_format(source, head)
            yield from _READERS[name](display_name(source), chain([head], blocks), settings)


def _guess_format(source: str, head: list[bytes]) -> str:
    starts = [line.lstrip()[:1] for line in head[:50] if not line.isspace()]
    if starts and starts[0] == b"{":
        return "jsonl"
    suffix = Path(source.lower().removesuffix(".gz")).suffix
    return _BY_SUFFIX.get(suffix) or ("jsonl" if b"{" in starts else "csv")
