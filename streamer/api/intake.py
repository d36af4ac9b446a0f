"""From Python's own containers to events: iterables of records, and DataFrames of pandas, Polars and Arrow."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamer.config.settings import FieldNames, Settings
from streamer.decode.column_names import ColumnNames
from streamer.decode.columns import RecordTable
from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.layouts import USUAL_ROLES, contest_fields
from streamer.decode.parser import EventParser
from streamer.engine.events import Batch
from streamer.errors import BadEventError, StreamerError

logger = logging.getLogger(__name__)

_FRAME = "the DataFrame"
_SCALARS = {str, int, float, bool, type(None)}


def is_frame(value: object) -> bool:
    return any(hasattr(value, name) for name in ("convert_dtypes", "__arrow_c_stream__", "__arrow_c_array__"))


def batch_of(events: Iterable[Any], parser: EventParser) -> Batch:
    """Raises ValueError, with its position, at the first event that is bad."""
    if is_frame(events):
        try:
            return Batch.joined([_sound(decoded, lines) for decoded, lines in _frame_chunks(events, parser)])
        except StreamerError as error:
            raise ValueError(str(error)) from None
    records = list(map(plain, events))
    return _sound(Decoder(parser).decode(RecordTable(records)), range(1, len(records) + 1))


def _sound(decoded: Decoded, lines: Any) -> Batch:
    for index, error in decoded.faults[:1]:
        raise BadEventError(error.cause, f"event at position {lines[index] - 1}: {error}")
    return decoded.batch


def _frame_chunks(frame: Any, parser: EventParser) -> Iterator[tuple[Decoded, Any]]:
    """A frame is read as a file of the same table would be, but in the order of its rows."""
    # A program that only calls learn_one need not load the readers.
    from streamer.files.arrow import arrow_parts, arrow_plan
    from streamer.files.contests import read_contests
    from streamer.files.detect.plan import plan_for
    from streamer.files.detect.sample import SAMPLE_RECORDS, Sample
    from streamer.files.order import once_each
    from streamer.files.tables import record_parts, with_decoders

    if (table := _as_arrow(frame)) is not None:
        if not table.num_rows:
            return
        settings = _for_frame(parser, table.schema.names)
        plan = arrow_plan(_FRAME, table.schema, table.to_batches(), settings)
        parts = arrow_parts(plan, plan.sample.columns.keys, table.to_batches(), lambda _: None)
    else:
        settings = _for_frame(parser, list(map(str, frame.columns)))
        columns = ColumnNames(list(map(str, frame.columns)), settings.input.ignore, nested=set(map(str, frame.columns)))
        records = list(_pandas_rows(frame, columns.keys))
        first = records[:SAMPLE_RECORDS]
        plan = plan_for(Sample(_FRAME, first, list(range(1, len(first) + 1)), "row", columns), settings)
        parts = record_parts(enumerate(records, 1))
    for warning in plan.warnings():
        logger.warning("%s: %s", _FRAME, warning)
    settled = with_decoders(_FRAME, plan, parts, "row")
    if contest_fields(plan.settings.input.fields):
        chunks = read_contests(_FRAME, settled, "row", lambda *_: None)
    else:
        chunks = (part.decoded(_FRAME, decoder) for part, decoder in settled)
    for chunk in once_each(chunks) if settings.input.listed_twice else chunks:
        yield chunk.decoded, chunk.lines


def _for_frame(parser: EventParser, names: list[str]) -> Settings:
    """A frame that has a layout's own names is held to what one record is: any field may lack, and `Weight` is none."""
    settings, columns = parser.settings, ColumnNames(names, nested=names)
    if not any(layout.fields and set(layout.fields) <= set(names) for layout in parser.layouts):
        return settings
    given = settings.input.fields.given()
    lacking = [role for role, fields in given.items() if not all(map(columns.has, fields))]
    named = {field for fields in given.values() for field in fields}
    usual = (*USUAL_ROLES, "tstamp", "unranked", "outcome")
    alike = [name for name in names if name not in (*named, *usual) and any(map(ColumnNames([name]).has, usual))]
    fields = replace(settings.input.fields, **{role: getattr(FieldNames(), role) for role in lacking})
    return replace(settings, input=replace(settings.input, fields=fields, ignore=(*settings.input.ignore, *alike)))


def _as_arrow(frame: Any) -> Any:
    """None for a pandas frame with several types in one column."""
    import pyarrow

    if not hasattr(frame, "convert_dtypes"):
        return pyarrow.table(frame)
    try:
        return pyarrow.Table.from_pandas(frame, preserve_index=False, nthreads=1)
    except (pyarrow.ArrowException, ValueError, TypeError, OverflowError):
        return None


def _pandas_rows(frame: Any, keys: list[str]) -> Iterator[Mapping[str, Any]]:
    """Rows without their missing cells, and with whole numbers that a gap in the column made floats restored."""
    frame = frame.convert_dtypes()
    for row, gaps in zip(frame.itertuples(index=False, name=None), frame.isna().to_numpy().tolist(), strict=True):
        yield {key: plain(cell) for key, cell, gap in zip(keys, row, gaps, strict=True) if not gap}


def plain(value: Any, depth: int = 4) -> Any:
    """With numpy's scalars and arrays as Python's own."""
    if type(value) in _SCALARS or (type(value) is dict and _SCALARS.issuperset(map(type, value.values()))):
        return value
    if isinstance(value, np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if depth and isinstance(value, Mapping):
        return {key: plain(each, depth - 1) for key, each in value.items()}
    if depth and isinstance(value, list | tuple):
        return [plain(each, depth - 1) for each in value]
    return value
