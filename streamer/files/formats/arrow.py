"""Parquet, and Arrow's own files and streams."""

import logging
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from streamer.advisory import advisory
from streamer.config.settings import Settings
from streamer.decode.column_names import ColumnNames
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk, Part
from streamer.files.detect.plan import ReadingPlan, plan_for
from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
from streamer.files.formats.arrow_columns import ArrowTable, is_nested
from streamer.files.input_file import InputFile
from streamer.files.opening.expansion import Expansion
from streamer.files.tables.parts import decode_parts
from streamer.text import quoted

logger = logging.getLogger(__name__)

_SAMPLE_STEP, _SAMPLE_BYTES = 100, 4_000_000
_SAMPLED_CHARACTERS = 50_000
_ROWS_PER_PART = 65_536
_BYTES_A_ROW = 10_000
_SEAMS = (b"PAR1PAR1\x15", b"ARROW1ARROW1\0\0")
_JOINED = "{}: more follows the end of its data, as when files are joined; name each of them, or their folder"
_SEAM_STEP = 1 << 20
_FILE_TRAILER, _ZSTD, _LZ4, _LONGEST_BUFFER = 10, 0xFD2FB528, 0x184D2204, 2**40
_DICTIONARIES_SLOT, _BATCHES_SLOT, _BLOCK = 8, 10, struct.Struct("<qi4xq")


def read_parquet(log: InputFile) -> Iterator[Chunk]:
    import pyarrow.parquet

    with log.on_disk() as path, _reporting_damage(log.name, "Parquet"):
        # In nanoseconds, the times that Spark writes would wrap around outside the years 1678 to 2261.
        file = pyarrow.parquet.ParquetFile(
            path,
            buffer_size=1 << 20,
            pre_buffer=False,
            coerce_int96_timestamp_unit="ms",
            page_checksum_verification=True,
        )
        _refuse_joined(log.name, path, _end_of_columns(file.metadata))
        rows = file.metadata.num_rows
        sizes = (file.metadata.row_group(group).total_byte_size for group in range(file.num_row_groups))
        log.expansion.packed(path.stat().st_size if log.path else 0)
        log.expansion.unpacked(max(sum(sizes) - _BYTES_A_ROW * rows, 0))
        plan = arrow_plan(log.name, file.schema_arrow, file.iter_batches(_SAMPLE_STEP, use_threads=False), log.settings)
        columns = plan.sample.columns
        wanted = {field if field in columns.keys else field.partition(".")[0] for field in plan.fields}
        # A column without a name of its own can only be read with all the others.
        by_name = wanted <= set(columns.names)
        keys = [key for key in columns.keys if key in wanted or not by_name]
        batches = file.iter_batches(_ROWS_PER_PART, columns=keys if by_name else None, use_threads=False)
        batches = (batch.select(keys) for batch in batches) if by_name else batches
        parts = arrow_parts(plan, keys, batches, lambda done: log.on_share(done / max(rows, 1)))
        yield from decode_parts(log, plan, "Parquet", parts, "row")


def read_arrow(log: InputFile) -> Iterator[Chunk]:
    import pyarrow.ipc

    with log.on_disk() as path, _reporting_damage(log.name, "Arrow"), pyarrow.OSFile(str(path)) as file:
        log.expansion.packed(path.stat().st_size if log.path else 0)
        is_stream = file.read(6) != b"ARROW1"
        file.seek(0)
        reader = pyarrow.ipc.open_stream(file) if is_stream else pyarrow.ipc.open_file(file)
        start, end = (0, 0) if is_stream else _span_of_messages(file)
        if not is_stream:
            _refuse_joined(log.name, path, end)
        batches = iter(reader) if is_stream else map(reader.get_batch, range(reader.num_record_batches))
        batches = _validated(batches, _unpacked_sizes(path, start), log.expansion)
        first: list[Any] = []
        for batch in batches:
            first.append(batch)
            if sum(map(len, first)) >= SAMPLE_RECORDS:
                break
        plan = arrow_plan(log.name, reader.schema, first, log.settings)

        def share() -> float:
            if is_stream:
                return float(file.tell() / file.size())
            return float(reader.stats.num_record_batches / reader.num_record_batches)

        parts = arrow_parts(plan, plan.sample.columns.keys, chain(first, batches), lambda _: log.on_share(share()))
        yield from decode_parts(log, plan, "Arrow", parts, "row")
        if is_stream and any(file.read(8)):
            raise StreamerError(_JOINED.format(log.name))


def _end_of_columns(metadata: Any) -> int:
    if not (metadata.num_row_groups and metadata.num_columns):
        return 0
    last = metadata.row_group(metadata.num_row_groups - 1).column(metadata.num_columns - 1)
    return int((last.dictionary_page_offset or last.data_page_offset) + last.total_compressed_size)


def _span_of_messages(file: Any) -> tuple[int, int]:
    """Where an Arrow file's dictionaries and batches start and end, by the footer that pyarrow has checked."""
    end = file.size() - _FILE_TRAILER
    (length,) = struct.unpack("<i", file.read_at(4, end))
    footer = file.read_at(length, end - length)

    def number(kind: str, at: int) -> int:
        return int(struct.unpack_from(f"<{kind}", footer, at)[0])

    # The footer is a flatbuffer table. Its vtable starts with its own size, and then says where each field is.
    table = number("I", 0)
    vtable = table - number("i", table)
    starts, ends = [], []
    for slot in (_DICTIONARIES_SLOT, _BATCHES_SLOT):
        field = number("H", vtable + slot) if slot + 1 < number("H", vtable) else 0
        if field:
            vector = table + field + number("I", table + field)
            blocks = footer[vector + 4 :][: _BLOCK.size * number("I", vector)]
            for start, metadata_size, body_size in _BLOCK.iter_unpack(blocks):
                starts.append(start)
                ends.append(start + metadata_size + body_size)
    return min(starts, default=0), max(ends, default=0)


def _refuse_joined(source: str, path: Path, end: int) -> None:
    """Of joined files, pyarrow would read the first one's data by the last one's index.

    `end` is where that index says that the data ends. If it fits the first file, the seam is near there or later.
    """
    with path.open("rb") as file:
        file.seek(max(end - _SEAM_STEP, 0))
        tail = b""
        while block := file.read(_SEAM_STEP):
            if any(seam in tail + block for seam in _SEAMS):
                raise StreamerError(_JOINED.format(source))
            tail = block[-16:]


def _validated(batches: Iterator[Any], sizes: Iterator[int], expansion: Expansion) -> Iterator[Any]:
    """Arrow trusts the sizes and offsets in a file, and so does the compiled code that follows them."""
    while True:
        expansion.unpacked(next(sizes, 0))
        batch = next(batches, None)
        if batch is None:
            return
        batch.validate(full=True)
        yield batch


def _unpacked_sizes(path: Path, start: int) -> Iterator[int]:
    """What each batch's compressed buffers claim to hold, with the dictionaries before it.

    pyarrow does not tell. But each such buffer is aligned to 8 bytes, and has its size and then its codec's mark.
    """
    import pyarrow.ipc

    with suppress(pyarrow.ArrowException, OSError), pyarrow.OSFile(str(path)) as file:
        file.seek(start)
        size = 0
        for message in pyarrow.ipc.MessageReader.open_stream(file):
            if message.body:
                words = np.frombuffer(message.body, "<u8", message.body.size // 8)
                marks = words.view("<u4")[2::2]
                claims = words[:-1][(marks == _ZSTD) | (marks == _LZ4)]
                size += int(claims[claims < _LONGEST_BUFFER].sum())
            if message.type == "record batch":
                yield size
                size = 0


@contextmanager
def _reporting_damage(source: str, kind: str) -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, KeyError, struct.error) as error:
        raise StreamerError(f"{source}: not readable as {kind}: {' '.join(str(error).split())}") from None


def arrow_plan(source: str, schema: Any, batches: Iterable[Any], settings: Settings) -> ReadingPlan:
    """`batches` start at the first row, and only the first few are taken."""
    nested = {each.name for each in schema if is_nested(each.type)}
    columns = ColumnNames(schema.names, settings.input.ignore, nested=nested)
    records: list[Any] = []
    size = 0
    for batch in _sliced(batches, _SAMPLE_STEP):
        for record in ArrowTable(batch, columns.keys, columns.in_use).records():
            records.append({key: _for_sample(cell, settings.limits.record_size) for key, cell in record.items()})
        size += batch.nbytes
        if len(records) >= SAMPLE_RECORDS or size >= _SAMPLE_BYTES:
            break
    plan = plan_for(Sample(source, records, list(range(1, len(records) + 1)), "row", columns), settings)
    if records:
        _check_types(plan, batch)
    return plan


def _for_sample(cell: object, record_size: int) -> object:
    """Only the start of a text that is larger than any record, since guessing at all of it would be slow."""
    if isinstance(cell, str) and len(cell) > record_size:
        return cell[:_SAMPLED_CHARACTERS]
    return cell


@advisory("the columns' types")
def _check_types(plan: ReadingPlan, batch: Any) -> None:
    """Warns of what the schema shows, and the values do not."""
    source, keys = plan.sample.source, plan.sample.columns.keys
    for role, fields in plan.settings.input.fields.given().items():
        for field in fields:
            if field not in keys and ArrowTable(batch, keys, [field]).present(field) is None:
                logger.warning("%s: no row has the field %s, which input.fields.%s names", source, quoted(field), role)
    time = plan.sample.parser(plan.settings).optional.get("ts")
    if time in keys:
        column = batch.schema.field(keys.index(time))
        # The type is known only once pandas has registered it.
        if "pandas.period" in f"{column.type}{column.metadata}":
            text = "%s: %s holds pandas periods, whose numbers are read as seconds; convert it with .dt.to_timestamp()"
            logger.warning(text, source, quoted(time))


def arrow_parts(
    plan: ReadingPlan, keys: list[str], batches: Iterable[Any], on_rows: Callable[[int], None]
) -> Iterator[Part]:
    done, fields = 0, plan.fields
    for batch in _sliced(batches, _ROWS_PER_PART):
        table = ArrowTable(batch, keys, fields)
        yield Part.without_text(table, range(done + 1, done + 1 + len(table)))
        done += len(table)
        on_rows(done)


def _sliced(batches: Iterable[Any], rows: int) -> Iterator[Any]:
    return (batch.slice(start, rows) for batch in batches for start in range(0, len(batch), rows))
