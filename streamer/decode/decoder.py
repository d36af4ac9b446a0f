"""The one decoder: from a batch of columns to events, for files, Kafka records and DataFrames alike.

The meaning of each value is still that of `EventParser` and its `Forms`, whose functions are called here once for each
distinct value, or each distinct combination of values. This pass never rejects a row. Those that it cannot accept go
to the parser one by one, and tests check that both ways give the same events.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import NOT_PLAIN
from streamer.decode.columns import (
    ALL,
    FILLER,
    Memo,
    PresentValues,
    Rows,
    Table,
    chosen_rows,
    numbers_in,
    where_present,
)
from streamer.decode.debezium import BadNewRowError
from streamer.decode.form_columns import ComparisonColumns, FormColumns, NameNumbers
from streamer.decode.layouts import Layout
from streamer.decode.parser import EventParser, part_id
from streamer.decode.values import HEAVIEST, LIGHTEST, name_of, truth_of
from streamer.decode.voter_ids import NO_VOTER
from streamer.engine.events import DEFAULT_BOARD, Batch, Event, Events, factorize, first_appearances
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

    def all_faults(self, refused: Iterable[Fault]) -> list[Fault]:
        """`faults`, and the records behind the `refused` rows of the batch, each once and in order."""
        refused_records = {int(self.indices[row]): error for row, error in refused}
        return sorted((refused_records | dict(self.faults)).items(), key=lambda fault: fault[0])


class _FittingRows(NamedTuple):
    """The rows of a table that one layout fits."""

    table: Table
    rows: Rows
    valid: Bools
    """For each of `rows`. Reading a field sets it to False where the row must be left to the parser."""

    def values(self, field: str | None) -> PresentValues | None:
        return None if field is None else where_present(self.table, field, self.rows)


class Decoder:
    def __init__(self, parser: EventParser) -> None:
        self.parser = parser
        self._bytes_left = _LEAST_BYTES_FOR_COLUMNS
        self._forms = FormColumns(parser)
        self._boards = NameNumbers(name_of, parser.settings.limits.name_length)
        self._times = Memo(parser.time, failed=NOT_PLAIN)
        self._weights = Memo(parser.weight, failed=np.nan)
        self._truths = Memo(partial(truth_of, field=""), failed=-1)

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
        parts = [self._decoded(table, layout, fits, times, boards) for layout, fits in self._layouts(table)]
        left = np.ones(len(table), dtype=bool)
        for part in parts:
            left[part.indices] = False
        if not left.any():
            return Decoded.merged(parts)
        merged = Decoded.merged([*parts, self.one_by_one(table, np.flatnonzero(left).tolist(), times, boards)])
        return replace(merged, batch=_with_names_in_use(merged.batch))

    def _layouts(self, table: Table) -> Iterator[tuple[Layout, Bools]]:
        """Each layout, with the rows that fit it, no other of its priority, and none of a higher one."""
        left = np.ones(len(table), dtype=bool)
        for priority in self.parser.priorities:
            candidates = []
            for layout in priority:
                fits = _fits(table, layout)
                if fits is not None:
                    candidates.append((layout, fits & left))
            for layout, fits in candidates:
                left &= ~fits
                fits_no_other = fits
                for other, fits_other in candidates:
                    if other is not layout:
                        fits_no_other = fits_no_other & ~fits_other
                if fits_no_other.any():
                    yield layout, fits_no_other
            if not left.any():
                return

    def _decoded(
        self,
        table: Table,
        layout: Layout,
        fits: Bools,
        fallback_times: FallbackTimes,
        fallback_boards: Sequence[str] | None,
    ) -> Decoded:
        """The events of the rows that `layout` fits, less those rows that must be left to the parser."""
        rows = chosen_rows(fits)
        comparisons = self._forms.read(table, layout, rows, int(np.count_nonzero(fits)))
        fitting = _FittingRows(table, rows, comparisons.valid)
        # Indexing by this turns a value for each row into one for each event.
        event_rows = ALL if comparisons.rows is None else comparisons.rows
        indices = np.flatnonzero(fits)[event_rows]

        weights = self._event_weights(fitting, comparisons)
        times = self._times_of(fitting, layout, fallback_times)[event_rows]
        boards, board_names = self._boards_of(fitting, fallback_boards)
        is_neutral = self._truths_of(fitting, "neutral") if layout.has_sides else None
        if is_neutral is not None:
            comparisons.sides[is_neutral[event_rows]] = 0
        by_row = {
            "ids": self._ids_of(fitting),
            "categories": self._categories_of(fitting),
            "voters": self._voters_of(fitting, comparisons),
            "undos": self._truths_of(fitting, "undo"),
        }
        optional = {name: values[event_rows] for name, values in by_row.items() if values is not None}
        if comparisons.rows is not None:
            # Then a record may have several events.
            optional["continues"] = np.diff(indices, prepend=-1) == 0
            if "ids" in optional:
                _give_later_parts_ids(optional["ids"], indices)

        events = Events(comparisons.starts, comparisons.items, comparisons.levels, weights, times, comparisons.sides)
        batch = Batch(events.with_optional(**optional), comparisons.names, boards[event_rows], board_names)
        decoded = Decoded(batch, indices, [])
        return decoded if fitting.valid.all() else decoded.take(np.flatnonzero(fitting.valid[event_rows]))

    def _event_weights(self, fitting: _FittingRows, comparisons: ComparisonColumns) -> Floats:
        """Each comparison's multiplicity, times the weight of its row."""
        weights = np.ones(len(fitting.valid))
        found = fitting.values(self.parser.optional.get("weight"))
        if found:
            weights[found.rows] = numbers_in(found.column, self._weights)
            fitting.valid[~_is_allowed_weight(weights)] = False
        if comparisons.rows is None or comparisons.multiplicities is None:
            return weights
        with np.errstate(over="ignore", invalid="ignore"):
            weights = weights[comparisons.rows] * comparisons.multiplicities
        fitting.valid[comparisons.rows[~_is_allowed_weight(weights)]] = False
        return weights

    def _truths_of(self, fitting: _FittingRows, role: str) -> Bools | None:
        found = fitting.values(self.parser.optional.get(role))
        if not found:
            return None
        truths = found.column.mapped(self._truths)
        fitting.valid[found.rows] &= truths >= 0
        is_true = np.zeros(len(fitting.valid), dtype=bool)
        is_true[found.rows] = truths == 1
        return is_true

    def _ids_of(self, fitting: _FittingRows) -> NDArray[Any] | None:
        found = fitting.values(self.parser.optional.get("id"))
        if not found:
            return None
        codes, values = found.column.distinct()
        # A value that is no id stays empty.
        names = np.full(len(values), "", dtype=object)
        for code, value in enumerate(values):
            with suppress(BadEventError):
                names[code] = name_of(value, "")
        ids = np.full(len(fitting.valid), None)
        ids[found.rows] = names[codes]
        fitting.valid[ids == ""] = False
        return ids

    def _voters_of(self, fitting: _FittingRows, comparisons: ComparisonColumns) -> Ints | None:
        voter_ids = self.parser.voter_ids
        found = fitting.values(self.parser.optional.get("voter"))
        if not (voter_ids and found):
            return None
        hashes = voter_ids.hashes_in(found.column)
        fitting.valid[found.rows] &= ~np.isin(hashes, [NO_VOTER, *voter_ids.excluded])
        voters = np.zeros(len(fitting.valid), dtype=np.int64)
        voters[found.rows] = hashes
        if comparisons.rows is not None and self.parser.settings.voters.damping:
            # The parser may reject a record that adds up several results of one voter.
            has_several = np.bincount(comparisons.rows, minlength=len(voters)) > 1
            fitting.valid[has_several & (voters != NO_VOTER)] = False
        return voters

    def _categories_of(self, fitting: _FittingRows) -> NDArray[Any] | None:
        """A tuple for each row."""
        if not self.parser.split_by:
            return None
        categories = np.empty(len(fitting.valid), dtype=object)
        categories.fill(())
        for field, key in self.parser.split_by.items():
            found = fitting.values(key)
            if not found:
                continue
            codes, values = found.column.distinct()
            by_code = np.empty(len(values), dtype=object)
            is_valid = np.ones(len(values), dtype=bool)
            for code, value in enumerate(values):
                try:
                    by_code[code] = self.parser.categories(field, value)
                except BadEventError:
                    by_code[code] = ()
                    is_valid[code] = False
            categories[found.rows] += by_code[codes]
            fitting.valid[found.rows] &= is_valid[codes]
        return categories

    def _times_of(self, fitting: _FittingRows, layout: Layout, fallback: FallbackTimes) -> Ints:
        times = np.full(len(fitting.valid), NO_TIME)
        # In reverse, so that the first field that a row has overwrites the others.
        for field in reversed(self.parser.time_fields(layout)):
            found = fitting.values(field)
            if not found:
                continue
            field_times = found.column.times()
            others = np.flatnonzero(field_times == NOT_PLAIN)
            if len(others):
                field_times[others] = found.column.take(others).mapped(self._times)
                fitting.valid[found.rows] &= field_times != NOT_PLAIN
            times[found.rows] = field_times
        untimed = times == NO_TIME
        if untimed.any():
            if fallback:
                times[untimed] = fallback()[fitting.rows][untimed]
            if self.parser.settings.window.needs_time:
                fitting.valid[times == NO_TIME] = False
        return times

    def _boards_of(self, fitting: _FittingRows, fallback: Sequence[str] | None) -> tuple[Ints, list[str]]:
        """A number for each row, and the name of each number."""
        names = self._boards
        names.trim()
        if fallback:
            codes, distinct = factorize(fallback)
            boards = names.memo.of_values(distinct)[codes[fitting.rows]]
        else:
            [default] = names.memo.of_values([DEFAULT_BOARD])
            boards = np.full(len(fitting.valid), default)
        found = fitting.values(self.parser.optional.get("board"))
        if found:
            boards[found.rows] = found.column.mapped(names.memo)
        fitting.valid[boards < 0] = False
        if found or fallback:
            return names.in_use(boards)
        return np.zeros_like(boards), [DEFAULT_BOARD]


def _is_allowed_weight(weights: Floats) -> Bools:
    return (weights >= LIGHTEST) & (weights <= HEAVIEST)


def _with_names_in_use(batch: Batch) -> Batch:
    """Drops the names of items and boards that only rejected rows had."""

    def in_use(numbers: Ints, names: Sequence[str]) -> tuple[Ints, list[str]]:
        places, renumbered = first_appearances(numbers, len(names))
        return renumbered, [names[number] for number in numbers[places].tolist()]

    items, item_names = in_use(batch.events.items, batch.item_names)
    boards, board_names = in_use(batch.boards, batch.board_names)
    events = batch.events.with_items(items)
    return replace(batch, events=events, item_names=item_names, boards=boards, board_names=board_names)


def _fits(table: Table, layout: Layout) -> Bools | None:
    """Which rows have all of its required fields or, if it has none, any of its first group. None if no row can."""
    masks = []
    for field in layout.fields or layout.groups[0]:
        present = table.present(field)
        if present is not None:
            masks.append(present)
        elif layout.fields:
            return None
    combine = np.logical_and if layout.fields else np.logical_or
    return np.asarray(combine.reduce(masks)) if masks else None


def _give_later_parts_ids(ids: NDArray[Any], indices: Ints) -> None:
    """Each event of a record after its first gets an id of its own. `indices` has the record of each event."""
    parts = np.arange(len(indices)) - np.searchsorted(indices, indices)
    for event in np.flatnonzero(parts).tolist():
        if ids[event]:
            ids[event] = part_id(ids[event], int(parts[event]))
