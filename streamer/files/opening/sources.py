"""From a path to the plain bytes of each file in it: folders, zip archives and compression."""

import bz2
import gzip
import io
import logging
import lzma
import os
import re
import struct
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from copy import copy
from functools import partial
from itertools import chain
from pathlib import Path, PurePosixPath
from select import select
from time import monotonic
from typing import Any, NamedTuple, cast

from streamer.config.settings import InputSettings
from streamer.errors import StreamerError
from streamer.files.opening.expansion import Expansion
from streamer.text import counted, quoted

logger = logging.getLogger(__name__)

STANDARD_INPUT = "-"
LONGEST_PEEK = 100_000
FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl"),
    **dict.fromkeys((".csv", ".tsv"), "csv"),
    **dict.fromkeys((".soc", ".soi", ".toc", ".toi"), "preflib"),
    **dict.fromkeys((".xlsx", ".xlsm"), "xlsx"),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), "arrow"),
    **{".parquet": "parquet", ".pgn": "pgn", ".order": "sushi"},
}

_PACKED_SUFFIX = re.compile(r"(\.(gz|bz2|xz|zst|zstd))+$")
_PIPE_PAUSE, _PIPE_PATIENCE, _PIPE_READ = 0.01, 1.0, 1 << 20
_DEEPEST_PACKING = 4
_WORKBOOK = "xl/workbook.xml"
_KEEP_COLUMN = "write the column into the files"
# zstd cannot be told how much to unpack at once, and this much of it gives at most 34 MB.
_ZSTD_STEP = 1024
_UNPACKING_STEP = 8192
# The records that end a zip archive of more than 65,535 entries. The first has their number.
_ZIP64_END = struct.Struct("<4s28xQ58x")
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError)

Wanted = Callable[[], int]


class Opened(NamedTuple):
    name: str
    blocks: Iterator[bytes]
    path: Path | None
    """Where just these bytes lie on disk, if they do."""


Source = str | Opened
"""A path, STANDARD_INPUT, or bytes that a program has."""


def display_name(source: Source) -> str:
    if isinstance(source, Opened):
        return source.name
    return "standard input" if source == STANDARD_INPUT else source


def size_on_disk(source: Source) -> int | None:
    """None for a pipe, whose end is unknown."""
    if isinstance(source, Opened):
        return 0
    return Path(source).stat().st_size if source != STANDARD_INPUT and Path(source).is_file() else None


def suffix_of(name: str) -> str:
    return PurePosixPath(_PACKED_SUFFIX.sub("", name.lower())).suffix


def files_of(source: str, settings: InputSettings) -> list[str]:
    """The source itself, or the logs in a folder. Fails if it cannot be read."""
    try:
        if source == STANDARD_INPUT:
            fault = "it is closed" if sys.stdin is None else None
        elif Path(source).is_dir():
            return _files_in_folder(source, Expansion(source, settings))
        else:
            fault = None if Path(source).exists() else "no such file"
    except OSError as error:
        fault = error.strerror
    if fault:
        raise StreamerError(f"cannot read {display_name(source)}: {fault}")
    return [source]


def _files_in_folder(folder: str, expansion: Expansion) -> list[str]:
    inside = (path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())
    listing = _listing_of(inside, expansion)
    for name in listing.logs:
        path = Path(folder, name)
        if _is_zip(partial(path.open, "rb")):
            expansion.packed(path.stat().st_size)
            _count_members(Opened(str(path), iter(()), path), expansion, 0)
    return [str(Path(folder, name)) for name in _in_reading_order(folder, listing)]


class _Listing(NamedTuple):
    logs: list[str]
    left_out: list[str]


def _listing_of(names: Iterable[str], expansion: Expansion) -> _Listing:
    """The logs are the files with a known ending, or all if none has one. `expansion` counts them."""
    known, unknown = [], []
    for name in names:
        if name.endswith("/") or any(part.startswith((".", "_", "~$")) for part in name.split("/")):
            continue
        if suffix_of(name) in (*FORMAT_OF_SUFFIX, ".zip"):
            expansion.found_files(1)
            known.append(name)
        else:
            unknown.append(name)
    if known:
        return _Listing(known, unknown)
    expansion.found_files(len(unknown))
    return _Listing(unknown, [])


def _in_reading_order(source: str, listing: _Listing) -> list[str]:
    """The logs by name, with part 2 before part 10. Warns of what will not be read."""
    logs = listing.logs
    if not logs:
        raise StreamerError(f"cannot read {source}: it holds no file")
    if listing.left_out:
        left_out, example = counted(len(listing.left_out), "file"), quoted(min(listing.left_out))
        logger.warning("%s: left out %s of no known format, such as %s", source, left_out, example)
    for role, remedy in (("board", "replay each alone"), ("ts", _KEEP_COLUMN), ("weight", _KEEP_COLUMN)):
        if any(re.search(rf"(^|/){role}=", name, re.IGNORECASE) for name in logs):
            logger.warning(
                "%s: the names of folders are not read, so %s=... gives no %s; %s", source, role, role, remedy
            )
    return sorted(logs, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))


def open_files(
    source: Source, expansion: Expansion, wanted: Wanted, on_share: Callable[[float], None]
) -> Iterator[Opened]:
    """Each must be read before the next is asked for. Blocks have about `wanted` bytes."""
    if isinstance(source, Opened):
        return _unpacked(source._replace(blocks=_counted(source.blocks, expansion.packed)), expansion, wanted, 0)
    size = size_on_disk(source)
    blocks = _read_blocks(source, on_share, wanted)
    if size is None:
        blocks = _counted(blocks, expansion.packed)
    else:
        expansion.packed(min(size, _PIPE_READ))
        blocks = _counted(blocks, expansion.packed, counted_already=_PIPE_READ)
    opened = Opened(display_name(source), blocks, None if size is None else Path(source))
    return _unpacked(opened, expansion, wanted, 0)


def _counted(blocks: Iterator[bytes], count: Callable[[int], None], counted_already: int = 0) -> Iterator[bytes]:
    """The same blocks. `count` hears their sizes, but for the first `counted_already` bytes."""
    for block in blocks:
        count(max(len(block) - counted_already, 0))
        counted_already = max(counted_already - len(block), 0)
        yield block


def _read_blocks(source: str, on_share: Callable[[float], None], wanted: Wanted) -> Iterator[bytes]:
    """Up to `wanted` bytes of what has arrived, so that a slow pipe is followed. `on_share` hears how much is read."""
    try:
        with ExitStack() as opened:
            size = size_on_disk(source)
            file = sys.stdin.buffer if source == STANDARD_INPUT else opened.enter_context(Path(source).open("rb"))
            raw = cast(io.BufferedReader, file)
            read: Callable[[int], bytes] = raw.read if size else partial(_read_arriving, raw)
            while block := read(wanted()):
                if size:
                    on_share(raw.tell() / size)
                yield block
    except OSError as error:
        raise StreamerError(f"cannot read {display_name(source)}: {error.strerror}") from None


def _read_arriving(pipe: io.BufferedReader, most: int) -> bytes:
    """A pipe holds little at a time. Go on reading while its writer keeps up."""
    block, deadline = bytearray(pipe.read1(min(most, _PIPE_READ))), monotonic() + _PIPE_PATIENCE
    # Windows cannot wait on a pipe, and a stream in memory has nothing to wait on.
    with suppress(io.UnsupportedOperation):
        while os.name != "nt" and 0 < len(block) < most and monotonic() < deadline:
            readable, _, _ = select([pipe], [], [], _PIPE_PAUSE)
            more = pipe.read1(_PIPE_READ) if readable else b""
            if not more:
                break
            block += more
    return bytes(block)


def peeked(blocks: Iterator[bytes], enough: Callable[[bytes], bool]) -> bytes:
    """The first blocks, joined, until they are `enough` or it is plain that more will not help."""
    head = b""
    while not enough(head) and len(head) < LONGEST_PEEK:
        block = next(blocks, None)
        if block is None:
            break
        head += block
    return head


@contextmanager
def on_disk(opened: Opened) -> Iterator[Path]:
    """For formats whose index is at their end. What is piped or packed is first copied to the temporary folder."""
    if opened.path:
        yield opened.path
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "copy")
        with path.open("wb") as file:
            file.writelines(opened.blocks)
        yield path


def _unpacked(opened: Opened, expansion: Expansion, wanted: Wanted, depth: int) -> Iterator[Opened]:
    head = peeked(opened.blocks, lambda head: len(head) >= 16)
    opened = opened._replace(blocks=chain([head], opened.blocks))
    kind = next((kind for kind, magic in _MAGIC.items() if re.match(magic, head)), None)
    del head
    if kind is None:
        yield opened
    elif depth == _DEEPEST_PACKING:
        raise StreamerError(f"{opened.name} is packed more than {_DEEPEST_PACKING} times over")
    elif kind == "zip":
        yield from _members(opened, expansion, wanted, depth)
    else:
        packed = _consuming(opened.blocks, expansion) if depth == 0 else opened.blocks
        blocks = _guarded(opened.name, kind, _UNPACKERS[kind](packed, wanted), expansion)
        yield from _unpacked(Opened(opened.name, blocks, None), expansion, wanted, depth + 1)


def _consuming(blocks: Iterator[bytes], expansion: Expansion) -> Iterator[bytes]:
    """In short steps, so that `expansion` hears how far the unpacking has come."""
    for block in blocks:
        for start in range(0, len(block), _UNPACKING_STEP):
            step = block[start : start + _UNPACKING_STEP]
            expansion.consumed(len(step))
            yield step


def _consuming_member(blocks: Iterator[bytes], member: zipfile.ZipInfo, expansion: Expansion) -> Iterator[bytes]:
    for block in blocks:
        expansion.consumed(member.compress_size * len(block) / member.file_size)
        yield block


def _guarded(name: str, kind: str, blocks: Iterator[bytes], expansion: Expansion) -> Iterator[bytes]:
    with _reporting_damage(name, kind):
        yield from _counted(blocks, expansion.unpacked)


@contextmanager
def _reporting_damage(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        raise StreamerError(f"{name}: the {kind} data is damaged or cut short: {error}") from None
    except RuntimeError as error:
        # A password, or a method that Python lacks.
        raise StreamerError(f"{name}: cannot unpack it: {error}") from None


def _members(opened: Opened, expansion: Expansion, wanted: Wanted, depth: int) -> Iterator[Opened]:
    with on_disk(opened) as path, ExitStack() as stack:
        if opened.path:
            expansion.packed(max(path.stat().st_size - _PIPE_READ, 0))
        expansion.found_entries(_claimed_entries(path))
        with _reporting_damage(opened.name, "zip"):
            archive = stack.enter_context(zipfile.ZipFile(path))
        names = archive.namelist()
        if _WORKBOOK in names:
            # A member cannot be longer than it says.
            expansion.unpacked(sum(member.file_size for member in archive.infolist()))
            yield Opened(opened.name, iter([b"PK\x03\x04"]), path)
        elif {"mimetype", "xl/workbook.bin", "Index/Document.iwa", "word/document.xml"}.intersection(names):
            raise StreamerError(f"{opened.name} is an office document but not xlsx; save the sheet as xlsx or CSV")
        else:
            listing = _listing_of(names, expansion)
            # On a copy of the guard, since inner members are counted again when they are read.
            _count_inner_members(opened.name, archive, listing, copy(expansion), depth)
            for member in _in_reading_order(opened.name, listing):
                name = f"{opened.name}/{member}"
                blocks = _guarded(name, "zip", _blocks_of(partial(archive.open, member), wanted), expansion)
                if depth == 0:
                    blocks = _consuming_member(blocks, archive.getinfo(member), expansion)
                yield from _unpacked(Opened(name, blocks, None), expansion, wanted, depth + 1)


def _claimed_entries(path: Path) -> int:
    """From a zip64 archive's last record, or else 0. zipfile would tell only after it had listed them all."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _ZIP64_END.size, 0))
        signature, entries = _ZIP64_END.unpack(file.read().rjust(_ZIP64_END.size))
    return int(entries) if signature == b"PK\x06\x06" else 0


def _count_members(opened: Opened, expansion: Expansion, depth: int) -> None:
    """Ahead of reading a zip archive, so that too many files are refused at once. Damage is left for the reading."""
    with suppress(*_DAMAGE, RuntimeError), on_disk(opened) as path:
        expansion.found_entries(_claimed_entries(path))
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
            if _WORKBOOK not in names:
                listing = _listing_of(names, expansion)
                _count_inner_members(opened.name, archive, listing, expansion, depth)


def _count_inner_members(
    source: str, archive: zipfile.ZipFile, listing: _Listing, expansion: Expansion, depth: int
) -> None:
    if depth + 1 == _DEEPEST_PACKING:
        return
    for member in listing.logs:
        opener = partial(archive.open, member)
        if _is_zip(opener):
            blocks = _counted(_blocks_of(opener, lambda: _PIPE_READ), expansion.unpacked)
            _count_members(Opened(f"{source}/{member}", blocks, None), expansion, depth + 1)


def _is_zip(opener: Callable[[], Any]) -> bool:
    with suppress(*_DAMAGE, RuntimeError), opener() as file:
        return bool(re.match(_MAGIC["zip"], file.read(4)))
    return False


class _BlockStream(io.RawIOBase):
    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._rest = blocks, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(self._blocks, b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


def _blocks_of(opener: Callable[[], Any], wanted: Wanted) -> Iterator[bytes]:
    with opener() as file:
        while block := file.read(wanted()):
            yield block


def _through(opener: Callable[[Any], Any], blocks: Iterator[bytes], wanted: Wanted) -> Iterator[bytes]:
    return _blocks_of(lambda: opener(io.BufferedReader(_BlockStream(blocks))), wanted)


def _from_zstd(blocks: Iterator[bytes], wanted: Wanted) -> Iterator[bytes]:
    """Frame by frame, since the library's own stream does not notice a file that is cut short."""
    import zstandard

    unpacker, frame = zstandard.ZstdDecompressor(max_window_size=1 << 31), None
    unpacked = bytearray()
    try:
        for step in (block[at : at + _ZSTD_STEP] for block in blocks for at in range(0, len(block), _ZSTD_STEP)):
            while step:
                frame = frame or unpacker.decompressobj()
                unpacked += frame.decompress(step)
                step = b""
                if frame.eof:
                    step, frame = frame.unused_data, None
                while len(unpacked) >= wanted():
                    size = wanted()
                    yield bytes(unpacked[:size])
                    del unpacked[:size]
    except zstandard.ZstdError as error:
        raise OSError(error) from None
    if frame:
        raise EOFError("it ends inside a frame")
    if unpacked:
        yield bytes(unpacked)


_MAGIC = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_UNPACKERS: dict[str, Callable[[Iterator[bytes], Wanted], Iterator[bytes]]] = {
    "gzip": partial(_through, gzip.open),
    "bzip2": partial(_through, bz2.open),
    "xz": partial(_through, lzma.open),
    "zstd": _from_zstd,
}
