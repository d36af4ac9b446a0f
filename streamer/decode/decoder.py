"""The one decoder: from a batch of columns to events, for files, Kafka records and DataFrames alike.

The meaning of each value is still that of `EventParser` and its `Forms`, whose functions are called here once for each
distinct value, or each distinct combination of values. This pass only ever accepts. The rows that it is not sure of go
to the parser one by one, and tests hold the two equal.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.decode.cells import NOT_PLAIN
from streamer.decode.columns import ALL, FILLER, Column, Memo, Rows, Table, chosen_rows, numbers_in, where_present
from streamer.decode.form_columns import FormColumns, Names
from streamer.decode.layouts import Layout
from streamer.decode.parser import EventParser, part_id
from streamer.decode.values import HEAVIEST, LIGHTEST, name_of, truth_of
from streamer.decode.voter_ids import NO_VOTER
from streamer.engine.events import DEFAULT_BOARD, Batch, Event, Events, factorize, first_appearances
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.maths.arrays import Bools, Ints

Times = Callable[[], Ints] | None
Fault = tuple[int, BadEventError]

# A short log is over before the compiled passes have loaded, and a short batch before its arrays are made.
_BYTES_WORTH_COMPILING, _ROWS_WORTH_COLUMNS = 1_000_000, 100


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
        """Parts of one lot of records, in the order of those records."""
        if len(parts) == 1:
            return parts[0]
        indices = np.concatenate([np.zeros(0, dtype=np.int64), *(part.indices for part in parts)])
        order = np.argsort(indices, kind="stable")
        faults = sorted((fault for part in parts for fault in part.faults), key=lambda fault: fault[0])
        skipped = sorted(index for part in parts for index in part.skipped)
        return Decoded(Batch.joined([part.batch for part in parts]).take(order), indices[order], faults, skipped)

    def of_records(self, chosen: Sequence[int]) -> "Decoded":
        """For a choice of records: the same, with indices into all of them."""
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
        late = {int(self.indices[row]): error for row, error in refused}
        return sorted([*self.faults, *late.items()], key=lambda fault: fault[0])


class _Fallbacks(NamedTuple):
    """For records that have no time or board of their own."""

    times: Times
    boards: Sequence[str] | None


class Decoder:
    def __init__(self, parser: EventParser) -> None:
        self.parser, self._bytes_left = parser, _BYTES_WORTH_COMPILING
        self._forms = FormColumns(parser)
        self._boards = Names(name_of, parser.settings.limits.name_length)
        self._times, self._weights = Memo(parser.time, NOT_PLAIN), Memo(parser.weight, np.nan)
        self._truths = Memo(partial(truth_of, field=""), -1)

    def takes_columns(self, table: Table) -> bool:
        return len(table) >= _ROWS_WORTH_COLUMNS and (self._bytes_left <= 0 or table.size >= self._bytes_left)

    def decode(self, table: Table, times: Times = None, boards: Sequence[str] | None = None) -> Decoded:
        """`times` and `boards` serve for records that have none of their own."""
        by_columns = self.takes_columns(table)
        if self._bytes_left > 0:
            self._bytes_left -= table.size
        if by_columns:
            return self.by_columns(table, times, boards)
        return self.one_by_one(table, range(len(table)), times, boards)

    def one_by_one(
        self, table: Table, rows: Iterable[int], times: Times = None, boards: Sequence[str] | None = None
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
                continue
            events += found
            indices += [row] * len(found)
            if not found:
                skipped.append(row)
        return Decoded(Batch.of(events), np.array(indices, dtype=np.int64), faults, skipped)

    def by_columns(self, table: Table, times: Times = None, boards: Sequence[str] | None = None) -> Decoded:
        fallbacks = _Fallbacks(times, boards)
        parts = [self._decoded(table, layout, fitting, fallbacks) for layout, fitting in self._layouts(table)]
        left = np.ones(len(table), dtype=bool)
        for part in parts:
            left[part.indices] = False
        if not left.any():
            return Decoded.merged(parts)
        merged = Decoded.merged([*parts, self.one_by_one(table, np.flatnonzero(left).tolist(), times, boards)])
        return replace(merged, batch=_with_names_in_use(merged.batch))

    def _layouts(self, table: Table) -> Iterator[tuple[Layout, Bools]]:
        """Each layout with the rows that it alone fits."""
        left = np.ones(len(table), dtype=bool)
        for priority in self.parser.priorities:
            fitting = [(layout, _fitting(table, layout)) for layout in priority]
            fits = [(layout, rows & left) for layout, rows in fitting if rows is not None]
            for layout, rows in fits:
                alone = rows
                for other, theirs in fits:
                    alone = alone if other is layout else alone & ~theirs
                left &= ~rows
                if alone.any():
                    yield layout, alone
            if not left.any():
                return

    def _decoded(self, table: Table, layout: Layout, fitting: Bools, fallbacks: _Fallbacks) -> Decoded:
        rows, count = chosen_rows(fitting), int(np.count_nonzero(fitting))
        found = self._forms.read(table, layout, rows, count)
        optional, valid = _Optional(table, rows, self.parser.optional), found.valid

        weights = np.ones(count)
        if optional.fill(weights, "weight", lambda column: numbers_in(column, self._weights)):
            valid &= (weights >= LIGHTEST) & (weights <= HEAVIEST)
        neutral = np.zeros(count, dtype=np.int64)
        has_neutral = layout.has_sides and optional.fill(neutral, "neutral", lambda column: column.mapped(self._truths))
        if has_neutral:
            valid &= neutral >= 0
        times = self._times_of(optional, layout, fallbacks, valid)
        boards, board_names = self._boards_of(optional, fallbacks, valid)
        ids = np.full(count if "id" in self.parser.optional else 0, None)
        has_ids = optional.fill(ids, "id", _ids_in)
        if has_ids:
            valid &= ids != ""
        # The optional columns in which all events of a record have one value.
        of_records = {
            "categories": self._categories_of(table, rows, valid),
            "voters": self._voters_of(optional, valid),
            "undos": self._undos_of(optional, valid),
        }

        # From here on there is a value for each event, and no longer for each row.
        source = ALL if found.rows is None else found.rows
        weights, sides, voters = weights[source], found.sides, of_records["voters"]
        if voters is not None and found.rows is not None and self.parser.settings.voters.damping:
            valid &= (np.bincount(found.rows, minlength=count) < 2) | (voters == NO_VOTER)
        if found.times is not None:
            with np.errstate(over="ignore", invalid="ignore"):
                weights *= found.times
            valid[np.arange(count)[source][~((weights >= LIGHTEST) & (weights <= HEAVIEST))]] = False
        if has_neutral:
            sides[neutral[source] == 1] = 0
        indices = np.flatnonzero(fitting)[source]
        events = Events(found.starts, found.items, found.levels, weights, times[source], sides).with_optional(
            ids=_part_ids(ids[source], indices) if has_ids else None,
            continues=np.diff(indices, prepend=-1) == 0,
            **{name: values[source] for name, values in of_records.items() if values is not None},
        )
        decoded = Decoded(Batch(events, found.names, boards[source], board_names), indices, [])
        return decoded if valid.all() else decoded.take(np.flatnonzero(valid[source]))

    def _voters_of(self, optional: "_Optional", valid: Bools) -> Ints | None:
        ids = self.parser.voter_ids
        present = where_present(optional.table, optional.fields["voter"], optional.rows) if ids else None
        if not (ids and present):
            return None
        rows, column = present
        voters = np.zeros(len(valid), dtype=np.int64)
        voters[rows] = hashes = ids.hashes_in(column)
        valid[rows] &= ~np.isin(hashes, [NO_VOTER, *ids.excluded])
        return voters

    def _undos_of(self, optional: "_Optional", valid: Bools) -> Bools | None:
        undos = np.zeros(len(valid) if "undo" in optional.fields else 0, dtype=np.int64)
        if optional.fill(undos, "undo", lambda column: column.mapped(self._truths)):
            valid &= undos >= 0
        return undos > 0 if undos.any() else None

    def _categories_of(self, table: Table, rows: Rows, valid: Bools) -> NDArray[Any] | None:
        """A tuple for each row."""
        if not self.parser.split_by:
            return None
        categories = np.empty(len(valid), dtype=object)
        categories.fill(())
        for field, key in self.parser.split_by.items():
            present = where_present(table, key, rows)
            if present:
                present_rows, column = present
                codes, values = column.distinct()
                own, is_sound = np.empty(len(values), dtype=object), np.ones(len(values), dtype=bool)
                for number, value in enumerate(values):
                    try:
                        own[number] = self.parser.categories(field, value)
                    except BadEventError:
                        own[number], is_sound[number] = (), False
                categories[present_rows] += own[codes]
                valid[present_rows] &= is_sound[codes]
        return categories

    def _times_of(self, optional: "_Optional", layout: Layout, fallbacks: _Fallbacks, valid: Bools) -> Ints:
        times = np.full(len(valid), NO_TIME)
        # The first field takes precedence, so it is written last.
        for field in reversed(self.parser.time_fields(layout)):
            present = where_present(optional.table, field, optional.rows)
            if present:
                own, column = present
                read = column.times()
                odd = np.flatnonzero(read == NOT_PLAIN)
                if len(odd):
                    read[odd] = column.take(odd).mapped(self._times)
                    valid[own] &= read != NOT_PLAIN
                times[own] = read
        untimed = times == NO_TIME
        if untimed.any():
            if fallbacks.times:
                times[untimed] = fallbacks.times()[optional.rows][untimed]
            if self.parser.settings.window.needs_time:
                valid &= times != NO_TIME
        return times

    def _boards_of(self, optional: "_Optional", fallbacks: _Fallbacks, valid: Bools) -> tuple[Ints, list[str]]:
        names, boards = self._boards, np.zeros(len(valid), dtype=np.int64)
        names.trim()
        if fallbacks.boards:
            codes, distinct = factorize(fallbacks.boards)
            boards[:] = names.memo.of_values(distinct)[codes[optional.rows]]
        else:
            boards[:] = names.memo.of_values([DEFAULT_BOARD])[0]
        named = optional.fill(boards, "board", lambda column: column.mapped(names.memo))
        valid &= boards >= 0
        return names.in_use(boards) if named or fallbacks.boards else (np.zeros_like(boards), [DEFAULT_BOARD])


class _Optional(NamedTuple):
    """The optional fields of some `rows` of a table."""

    table: Table
    rows: Rows
    fields: dict[str, str]

    def fill(self, values: NDArray[Any], role: str, read: Callable[[Column], Any]) -> bool:
        """Sets `values` where the role's field is present, and says whether it is anywhere."""
        present = where_present(self.table, self.fields[role], self.rows) if role in self.fields else None
        if not present:
            return False
        rows, column = present
        values[rows] = read(column)
        return True


def _with_names_in_use(batch: Batch) -> Batch:
    """Without those that only rejected rows had."""

    def in_use(numbers: Ints, names: Sequence[str]) -> tuple[Ints, list[str]]:
        places, renumbered = first_appearances(numbers, len(names))
        return renumbered, [names[number] for number in numbers[places].tolist()]

    items, item_names = in_use(batch.events.items, batch.item_names)
    boards, board_names = in_use(batch.boards, batch.board_names)
    events = batch.events.with_items(items)
    return replace(batch, events=events, item_names=item_names, boards=boards, board_names=board_names)


def _fitting(table: Table, layout: Layout) -> Bools | None:
    masks = []
    for field in layout.fields or layout.groups[0]:
        present = table.present(field)
        if present is not None:
            masks.append(present)
        elif layout.fields:
            return None
    combine = np.logical_and if layout.fields else np.logical_or
    return np.asarray(combine.reduce(masks)) if masks else None


def _ids_in(column: Column) -> NDArray[Any]:
    """Empty for a value that is no id."""
    codes, values = column.distinct()
    ids = np.full(len(values), "", dtype=object)
    for number, value in enumerate(values):
        with suppress(BadEventError):
            ids[number] = name_of(value, "")
    return ids[codes]


def _part_ids(ids: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """Each later event of a record gets an id of its own."""
    parts = np.arange(len(indices)) - np.searchsorted(indices, indices)
    for row in np.flatnonzero(parts).tolist():
        if ids[row]:
            ids[row] = part_id(ids[row], int(parts[row]))
    return ids
