"""Events of any number of boards, with the names that their numbers stand for."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from streamer.engine.events.columns import Arrays, Events, starts_from
from streamer.engine.events.event import COLUMNS, REQUIRED, Event, EventColumn
from streamer.engine.events.numbering import factorize, first_appearances
from streamer.maths.arrays import Ints


@dataclass(frozen=True)
class Batch:
    events: Events
    item_names: Sequence[str]
    boards: Ints
    board_names: Sequence[str]

    def __len__(self) -> int:
        return len(self.events)

    @staticmethod
    def of(events: Sequence[Event]) -> "Batch":
        transposed = zip(*events, strict=True) if events else repeat(())
        fields: dict[str, Sequence[Any]] = dict(zip(Event._fields, transposed, strict=False))
        items, item_names = factorize(list(chain.from_iterable(fields["items"])))
        lengths = np.fromiter(map(len, fields["items"]), np.int64, len(events))
        columns: Arrays = {"lengths": lengths, "items": items}
        for name, column in COLUMNS.items():
            if column.field is None or name in columns:
                continue
            values = fields[column.field]
            if name not in REQUIRED and not any(values):
                continue
            if column.per_item:
                columns[name] = column.array_of(_flattened(values, lengths, name in REQUIRED), len(items))
            else:
                columns[name] = column.array_of(values, len(events))
        boards, board_names = factorize(fields["board"])
        return Batch(Events.from_columns(columns), item_names, boards, board_names)

    @staticmethod
    def joined(parts: Sequence["Batch"]) -> "Batch":
        if len(parts) == 1:
            return parts[0]
        items, item_names = factorize([name for part in parts for name in part.item_names])
        boards, board_names = factorize([name for part in parts for name in part.board_names])
        events, board_columns = [], [np.zeros(0, dtype=np.int64)]
        for part in parts:
            events.append(part.events.renumbered(items[: len(part.item_names)]))
            board_columns.append(boards[part.boards])
            items, boards = items[len(part.item_names) :], boards[len(part.board_names) :]
        return Batch(Events.joined(events), item_names, np.concatenate(board_columns), board_names)

    def between(self, start: int, stop: int) -> "Batch":
        return Batch(self.events.between(start, stop), self.item_names, self.boards[start:stop], self.board_names)

    def take(self, rows: Ints) -> "Batch":
        return Batch(self.events.take(rows), self.item_names, self.boards[rows], self.board_names)

    def __iter__(self) -> Iterator[Event]:
        fields = {column.field: self._values_of(column) for column in COLUMNS.values() if column.field}
        fields["board"] = [self.board_names[board] for board in self.boards.tolist()]
        return map(Event, *(fields[field] for field in Event._fields))

    def is_undo(self, row: int) -> bool:
        return bool(self.events.value("undos", row))

    def board_at(self, row: int) -> str:
        return self.board_names[int(self.boards[row])]

    def items_at(self, row: int) -> list[str]:
        return self.events.names_at(row, self.item_names)

    def by_board(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[str, Ints, Events]]:
        """Each board's name, rows and events between these rows, in order of first appearance."""
        stop = len(self) if stop is None else stop
        if stop > start and (len(self.board_names) == 1 or stop == start + 1):
            yield self.board_at(start), np.arange(start, stop), self.events.between(start, stop)
            return
        boards = self.boards[start:stop]
        firsts, groups = first_appearances(boards, len(self.board_names))
        # numpy sorts narrow integers in linear time.
        rows = start + groups.astype(np.min_scalar_type(len(firsts))).argsort(kind="stable")
        grouped, edges = self.events.take(rows), starts_from(np.bincount(groups)).tolist()
        for board, (first, last) in zip(boards[firsts].tolist(), pairwise(edges), strict=True):
            yield self.board_names[board], rows[first:last], grouped.between(first, last)

    def _values_of(self, column: EventColumn) -> Iterable[Any]:
        """For each event, the value of its field."""
        if column.name not in REQUIRED and column.name not in self.events.optional:
            return repeat(column.default)
        values: list[Any] = self.events.column(column.name).tolist()
        if column.name == "items":
            values = [self.item_names[item] for item in values]
        if column.per_item:
            return (values[start:stop] for start, stop in pairwise(self.events.starts.tolist()))
        return values


def _flattened(values: Sequence[Sequence[Any]], lengths: Ints, is_required: bool) -> Iterable[Any]:
    """The values of a column for each item. Where it is optional, an event that has none gives a zero for each."""
    if is_required:
        return chain.from_iterable(values)
    return chain.from_iterable(own or [0] * length for own, length in zip(values, lengths.tolist(), strict=True))
