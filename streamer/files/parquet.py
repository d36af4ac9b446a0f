"""Parquet, through the optional pyarrow."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

from streamer.decode.layouts import contest_fields
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk, Row
from streamer.files.column_names import ColumnNames
from streamer.files.input_file import InputFile
from streamer.files.tables import decode_rows

_ROWS_PER_CHUNK = 16_384
_as_json = json.JSONEncoder(default=str).encode


def read_parquet(log: InputFile) -> Iterator[Chunk]:
    return decode_rows(log, _rows(log), from_text=True, unit="row")


def _rows(log: InputFile) -> Iterator[list[Row]]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise StreamerError(
            f"{log.name} is Parquet, which needs an extra: pip install 'bumerank-streamer[parquet]'"
        ) from None
    try:
        with ExitStack() as opened:
            file = pyarrow.parquet.ParquetFile(_seekable(log, opened), buffer_size=1 << 20, pre_buffer=False)
            paths = _paths(file.schema_arrow, log)
            names = list(paths)
            positions = ColumnNames(log.settings).positions(log.name, names)
            wanted = {field: paths[names[column]] for field, column in positions.items()}
            read = sorted({path[0] for path in wanted.values()})
            done = 0
            for batch in file.iter_batches(_ROWS_PER_CHUNK, columns=read, use_threads=False):
                columns = [_cells(batch, field, path, log) for field, path in wanted.items()]
                records = (
                    {field: cell for field, cell in zip(wanted, cells, strict=True) if cell is not None and cell != ""}
                    for cells in zip(*columns, strict=True)
                )
                yield [Row(number, _as_json(each).encode(), each) for number, each in enumerate(records, done + 1)]
                done += len(batch)
                log.on_share(done / max(file.metadata.num_rows, 1))
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, KeyError) as error:
        raise StreamerError(f"{log.name}: not readable as Parquet: {' '.join(str(error).split())}") from None


def _seekable(log: InputFile, opened: ExitStack) -> IO[bytes]:
    """Parquet's index is at its end, so a pipe or a zipped file is first copied to disk."""
    if log.is_file:
        file = opened.enter_context(Path(log.name).open("rb"))  # noqa: SIM115 - `opened` closes it
        if file.read(1) != b"\x1f":
            return file
    copy = opened.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 - `opened` closes it
    copy.writelines(log.blocks)
    return copy


def _paths(schema: Any, log: InputFile) -> dict[str, list[str]]:
    """The steps to each column, and to each dotted path that the settings name inside one."""
    paths = {name: [name] for name in schema.names}
    for field in log.settings.input.fields.given().values():
        if field not in paths and field.partition(".")[0] in paths:
            paths[field] = field.split(".")
    return paths


def _cells(batch: Any, field: str, path: list[str], log: InputFile) -> list[Any]:
    import pyarrow
    import pyarrow.compute

    column = batch.column(path[0])
    for step in path[1:]:
        is_index = step.isdecimal() and not pyarrow.types.is_struct(column.type)
        column = (
            pyarrow.compute.list_element(column, int(step)) if is_index else pyarrow.compute.struct_field(column, step)
        )
    if pyarrow.types.is_timestamp(column.type):
        column = column.cast(pyarrow.timestamp("us"), safe=False)
    fields = log.settings.input.fields
    is_time = field == (fields.ts or "ts")
    is_rank = field in contest_fields(fields)[2:]
    return [_plain(cell, is_time=is_time, is_rank=is_rank) for cell in column.to_pylist()]


def _plain(cell: object, *, is_time: bool, is_rank: bool) -> object:
    if isinstance(cell, bytes):
        return cell.decode(errors="surrogateescape")
    if isinstance(cell, float | Decimal):
        # pandas stores whole numbers as floats in a column with gaps.
        cell = float(cell)
        cell = None if is_rank and cell != cell else int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    # As text, 20240115 is read as a date, just as it is in CSV.
    return str(cell) if is_time and isinstance(cell, int) else cell
