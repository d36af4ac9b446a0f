"""The one decoder: from a batch of columns to events, for files, Kafka records and DataFrames alike.

The meaning of each value is still that of `EventParser` and its `Forms`, whose functions are called here once for each
distinct value, or each distinct combination of values. This pass never rejects a row. Those that it cannot accept go
to the parser one by one, and tests check that both ways give the same events.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import NOT_PLAIN
from streamer.decode.columns import FILLER, Converter, Rows, SelectedRows, Table, Values, number_converter
from streamer.decode.debezium import BadNewRowError
from streamer.decode.form_columns import FormColumns, NameNumbers
from streamer.decode.layouts import Layout
from streamer.decode.parser import EventParser, part_id
from streamer.decode.values import HEAVIEST, LIGHTEST, name_of, truth_of
from streamer.decode.voter_ids import NO_VOTER
from streamer.engine.events import COLUMNS, DEFAULT_BOARD, Batch, Event, first_appearances
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Floats, Ints

FallbackTimes = Callable[[], Ints] | None
Fault = tuple[int, BadEventError]

# Row by row, a log shorter than this is read in less time than the compiled code takes to load.
_LEAST_BYTES_FOR_COLUMNS = 1_000_000
# Likewise a batch with fewer rows is read in less time than its arrays take to set up.
_LEAST_ROWS_FOR_COLUMNS = 100


@dataclass(frozen=True)
class Decoded:
    batch: Batch
    indices: Ints
    """The record that each row of the batch came from. One that adds up results may have several rows."""
    faults: list[Fault]
    """The records that are rejected, each with what is wrong with it."""
    skipped: Sequence[int] = ()
    """The records that are sound, but have no result."""

    @staticmethod
    def merged(parts: Sequence["Decoded"]) -> "Decoded":
        """Joins parts that were decoded from the same records, and puts them in the order of those records."""
        if len(parts) == 1:
            return parts[0]
        indices = np.concatenate([np.zeros(0, dtype=np.int64), *(part.indices for part in parts)])
        order = np.argsort(indices, kind="stable")
        faults = sorted((fault for part in parts for fault in part.faults), key=lambda fault: fault[0])
        skipped = sorted(index for part in parts for index in part.skipped)
        return Decoded(Batch.joined([part.batch for part in parts]).take(order), indices[order], faults, skipped)

    def of_records(self, chosen: Sequence[int]) -> "Decoded":
        """If this was decoded from only the `chosen` records: the same, with indices that count all records."""
        if chosen == range(len(chosen)):
            return self
        faults = [(chosen[index], error) for index, error in self.faults]
        skipped = [chosen[index] for index in self.skipped]
        return Decoded(self.batch, np.array(chosen, dtype=np.int64)[self.indices], faults, skipped)

    def take(self, rows: Ints) -> "Decoded":
        """These rows of the batch, and nothing else."""
        return Decoded(self.batch.take(rows), self.indices[rows], [])

    def without_events(self) -> "Decoded":
        """Only what is rejected or skipped."""
        return replace(self, batch=self.batch.between(0, 0), indices=self.indices[:0])

    def all_faults(self, refused: Iterable[Fault]) -> list[Fault]:
        """`faults`, and the records behind the `refused` rows of the batch, each once and in order."""
        refused_records = {int(self.indices[row]): error for row, error in refused}
        return sorted((refused_records | dict(self.faults)).items(), key=lambda fault: fault[0])


class Decoder:
    def __init__(self, parser: EventParser) -> None:
        self.parser = parser
        self._bytes_left = _LEAST_BYTES_FOR_COLUMNS
        self._items = NameNumbers(parser.forms.item, parser.settings.limits.name_length)
        self._board_numbers = NameNumbers(name_of, parser.settings.limits.name_length)
        self._time = Converter(parser.time, NOT_PLAIN, lambda column: column.times())

    def takes_columns(self, table: Table) -> bool:
        if self.parser.changes:
            return False
        return len(table) >= _LEAST_ROWS_FOR_COLUMNS and (self._bytes_left <= 0 or table.size >= self._bytes_left)

    def decode(self, table: Table, times: FallbackTimes = None, boards: Sequence[str] | None = None) -> Decoded:
        """`times` and `boards` serve for records that have none of their own."""
        by_columns = self.takes_columns(table)
        if self._bytes_left > 0:
            self._bytes_left -= table.size
        if by_columns:
            return self.by_columns(table, times, boards)
        return self.one_by_one(table, range(len(table)), times, boards)

    def one_by_one(
        self, table: Table, rows: Iterable[int], times: FallbackTimes = None, boards: Sequence[str] | None = None
    ) -> Decoded:
        stamps = times() if times else None
        events: list[Event] = []
        indices, faults, skipped = [], [], []
        for row in rows:
            try:
                record = table.record(row)
                if record is FILLER:
                    continue
                time = NO_TIME if stamps is None else int(stamps[row])
                found = self.parser.events(record, time, boards[row] if boards else DEFAULT_BOARD)
            except BadEventError as error:
                # A copy, since the original would keep its frames and the whole decoded record alive.
                faults.append((row, BadEventError(error.cause, str(error))))
                if not isinstance(error, BadNewRowError):
                    continue
                found = error.undos
            events += found
            indices += [row] * len(found)
            if not found:
                skipped.append(row)
        return Decoded(Batch.of(events), np.array(indices, dtype=np.int64), faults, skipped)

    def by_columns(self, table: Table, times: FallbackTimes = None, boards: Sequence[str] | None = None) -> Decoded:
        self._items.trim()
        self._board_numbers.trim()
        parts = [self._decoded(layout, selected, times, boards) for layout, selected in self._layouts(table)]
        left = np.ones(len(table), dtype=bool)
        for part in parts:
            left[part.indices] = False
        if left.any():
            parts.append(self.one_by_one(table, np.flatnonzero(left).tolist(), times, boards))
        return parts[0] if len(parts) == 1 else _with_names_in_use(Decoded.merged(parts))

    def _layouts(self, table: Table) -> Iterator[tuple[Layout, SelectedRows]]:
        """Each layout, with the rows that fit it, no other of its priority, and none of a higher one."""
        all_rows = SelectedRows(table)
        left = np.ones(len(table), dtype=bool)
        for priority in self.parser.priorities:
            fitting = [_fits(all_rows, layout) & left for layout in priority]
            layouts_per_row = np.sum(fitting, axis=0, dtype=np.int8)
            for layout, fits in zip(priority, fitting, strict=True):
                rows = np.flatnonzero(fits & (layouts_per_row == 1))
                if len(rows):
                    yield layout, SelectedRows(table, rows)
            left &= layouts_per_row == 0
            if not left.any():
                return

    def _decoded(
        self,
        layout: Layout,
        selected: SelectedRows,
        fallback_times: FallbackTimes,
        fallback_boards: Sequence[str] | None,
    ) -> Decoded:
        """The events of the rows that `layout` fits, less those rows that must be left to the parser."""
        forms = FormColumns(self.parser, self._items, layout, selected)
        # Indexing by `rows` turns a value for each selected row into one for each event.
        events, rows = forms.read()
        indices = selected.indices[rows]
        continues = np.diff(indices, prepend=-1) == 0

        sides = events.sides
        if layout.has_sides and "neutral" in self.parser.optional:
            sides = np.where(self._truths(selected, "neutral")[rows], 0, sides)
        weights = self._weights(selected, events.weights, rows)
        times = self._times(selected, layout, fallback_times)[rows]
        boards = self._boards(selected, fallback_boards)[rows]
        optional = {name: values[rows] for name, values in self._optional_columns(selected)}
        if "ids" in optional:
            _give_later_parts_ids(optional["ids"], indices)
        if "voters" in optional and self.parser.settings.voters.damping:
            # The parser may reject a record that adds up several results of one voter.
            selected.invalidate(rows, continues & (optional["voters"] != NO_VOTER))

        events = msgspec.structs.replace(events, weights=weights, times=times, sides=sides)
        events = events.with_optional(continues=continues, **optional)
        decoded = Decoded(Batch(events, forms.item_names, boards, self._board_numbers.names), indices, [])
        if not selected.valid.all():
            decoded = decoded.take(np.flatnonzero(selected.valid[rows]))
        return _with_names_in_use(decoded)

    def _weights(self, selected: SelectedRows, multiplicities: Floats, rows: Rows) -> Floats:
        """Each comparison's multiplicity, times the weight of its row."""
        field = self.parser.optional.get("weight")
        row_weights = selected.read(field, number_converter(self.parser.weight), np.ones(len(selected)))[rows]
        with np.errstate(over="ignore", invalid="ignore"):
            weights = row_weights * multiplicities
        selected.invalidate(rows, ~(_is_allowed_weight(row_weights) & _is_allowed_weight(weights)))
        return weights

    def _truths(self, selected: SelectedRows, role: str) -> Bools:
        truth = Converter(partial(truth_of, field=""), failed=-1)
        return selected.read(self.parser.optional[role], truth, np.zeros(len(selected), np.int64)) > 0

    def _optional_columns(self, selected: SelectedRows) -> Iterator[tuple[str, NDArray[Any]]]:
        """The name of each that the settings ask for, and its value in each row."""
        parser, count = self.parser, len(selected)
        if "id" in parser.optional:
            name = Converter(partial(name_of, field=""), failed=None)
            yield "ids", selected.read(parser.optional["id"], name, COLUMNS["ids"].defaults(count))
        if parser.split_by:
            categories = none = COLUMNS["categories"].defaults(count)
            for field, key in parser.split_by.items():
                own = selected.read(key, Converter(partial(parser.categories, field), failed=None), none)
                categories = categories + np.where(selected.valid, own, none)
            yield "categories", categories
        if parser.voter_ids:
            voters = selected.read(parser.optional["voter"], parser.voter_ids.hashes_in, np.full(count, NO_VOTER))
            selected.valid &= ~np.isin(voters, list(parser.voter_ids.excluded))
            yield "voters", voters
        if "undo" in parser.optional:
            yield "undos", self._truths(selected, "undo")

    def _times(self, selected: SelectedRows, layout: Layout, fallback: FallbackTimes) -> Ints:
        times = np.full(len(selected), NO_TIME)
        # In reverse, so that the first field that a row has overwrites the others.
        for field in reversed(self.parser.time_fields(layout)):
            times = selected.read(field, self._time, times)
        untimed = times == NO_TIME
        if fallback and untimed.any():
            times[untimed] = fallback()[selected.indices[untimed]]
        if self.parser.settings.window.needs_time:
            selected.valid &= times != NO_TIME
        return times

    def _boards(self, selected: SelectedRows, fallback: Sequence[str] | None) -> Ints:
        board = self._board_numbers.converter
        if fallback:
            defaults = board(Values(fallback))[selected.indices]
        else:
            defaults = board(Values([DEFAULT_BOARD])).repeat(len(selected))
        boards = selected.read(self.parser.optional.get("board"), board, defaults)
        selected.valid &= boards >= 0
        return boards


def _is_allowed_weight(weights: Floats) -> Bools:
    return (weights >= LIGHTEST) & (weights <= HEAVIEST)


def _with_names_in_use(decoded: Decoded) -> Decoded:
    """Keeps only the names of items and boards that its events have, in their order of appearance."""

    def in_use(numbers: Ints, names: Sequence[str]) -> tuple[Ints, list[str]]:
        places, renumbered = first_appearances(numbers, len(names))
        return renumbered, [names[number] for number in numbers[places].tolist()]

    batch = decoded.batch
    items, item_names = in_use(batch.events.items, batch.item_names)
    boards, board_names = in_use(batch.boards, batch.board_names)
    return replace(decoded, batch=Batch(batch.events.with_items(items), item_names, boards, board_names))


def _fits(rows: SelectedRows, layout: Layout) -> Bools:
    """Which rows have all of its required fields or, if it has none, any of its first group."""
    if layout.fields:
        return reduce(np.logical_and, map(rows.present, layout.fields))
    return reduce(np.logical_or, map(rows.present, layout.groups[0]))


def _give_later_parts_ids(ids: NDArray[Any], indices: Ints) -> None:
    """Each event of a record after its first gets an id of its own. `indices` has the record of each event."""
    parts = np.arange(len(indices)) - np.searchsorted(indices, indices)
    for event in np.flatnonzero(parts).tolist():
        if ids[event]:
            ids[event] = part_id(ids[event], int(parts[event]))
