"""From Python's own containers to events: iterables of records, and DataFrames of pandas, Polars and Arrow."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from streamer.api.frames import FRAME_NAME, as_arrow, is_frame
from streamer.api.python_values import plain
from streamer.config.settings import FieldNames, Settings
from streamer.decode.column_names import ColumnNames
from streamer.decode.columns import RecordTable
from streamer.decode.decoder import Decoded, Decoder
from streamer.decode.layouts import USUAL_ROLES
from streamer.decode.parser import EventParser
from streamer.engine.events import Batch
from streamer.errors import BadEventError, StreamerError
from streamer.text import quoted

logger = logging.getLogger(__name__)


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
    from streamer.files.formats.arrow import arrow_parts, arrow_plan
    from streamer.files.opening.expansion import Expansion
    from streamer.files.stream.order import once_each
    from streamer.files.tables.parts import chunks_of

    table = as_arrow(frame)
    if not table.num_rows:
        return
    settings = _for_frame(parser, table.schema.names)
    plan = arrow_plan(FRAME_NAME, table.schema, table.to_batches(), settings)
    parts = arrow_parts(plan, plan.sample.columns.keys, table.to_batches(), lambda _: None)
    for warning in plan.warnings():
        logger.warning("%s: %s", FRAME_NAME, warning)
    chunks = chunks_of(FRAME_NAME, plan, parts, "row", Expansion(FRAME_NAME, settings.input), point_may_group=False)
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
    for name in alike:
        if name not in settings.input.ignore:
            logger.warning(
                "%s: the column %s is not read; name it in input.fields, or list it in input.ignore",
                FRAME_NAME,
                quoted(name),
            )
    fields = replace(settings.input.fields, **{role: getattr(FieldNames(), role) for role in lacking})
    return replace(settings, input=replace(settings.input, fields=fields, ignore=(*settings.input.ignore, *alike)))
