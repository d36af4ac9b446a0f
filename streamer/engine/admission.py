"""Which of a batch's events one board takes: not repeats, not too many items, and not an undo that has no original."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from msgspec.structs import replace

from streamer.engine.board import Board
from streamer.engine.events import MARKS, Batch, Events, factorize, hashed
from streamer.engine.messages import Message
from streamer.maths.arrays import Ints


@dataclass
class BoardResult:
    messages: list[tuple[int, Message]] = field(default_factory=list)
    """Each with the row of the event that it follows."""
    overfull: list[int] = field(default_factory=list)
    """The rows that would have brought too many items."""
    repeats: list[int] = field(default_factory=list)
    unmatched: list[int] = field(default_factory=list)
    """The undos that have no original."""


def offer(board: Board, events: Events, rows: Ints, batch: Batch) -> BoardResult:
    """`events` are these `rows` of `batch`."""
    result, done = BoardResult(), 0
    if board.voters or board.ledger:
        events = _with_marks(events, rows, batch, for_ledger=bool(board.ledger))
    for at in np.flatnonzero(batch.undos[rows]).tolist() if batch.undos is not None else ():
        if done < at:
            _offer_results(board, events.between(done, at), rows[done:at], batch, result)
        done, undo = at + 1, events.between(at, at + 1)
        if (messages := board.undo(undo, undo.names_at(0, batch.item_names))) is None:
            result.unmatched.append(rows.item(at))
        else:
            result.messages += [(rows.item(at), message) for message in messages]
    if done < len(rows):
        _offer_results(board, events.between(done, len(rows)), rows[done:] if done else rows, batch, result)
    return result


def _with_marks(events: Events, rows: Ints, batch: Batch, *, for_ledger: bool) -> Events:
    marks = np.zeros((MARKS, len(rows)), dtype=np.int64)
    if batch.voters is not None:
        marks[0] = batch.voters[rows]
    if for_ledger and batch.ids:
        marks[1] = [0 if (each := batch.ids[row]) is None else hashed(each) for row in rows.tolist()]
    if for_ledger and batch.categories:
        # An undo must name them all, or its original would stay on some of their boards.
        kinds, distinct = factorize([batch.categories[row] for row in rows.tolist()])
        marks[2] = np.array([hashed(repr(sorted(each))) if each else 0 for each in distinct])[kinds]
    return replace(events, marks=marks)


def _offer_results(board: Board, events: Events, rows: Ints, batch: Batch, result: BoardResult) -> None:
    if not board.roster.has_room(events, batch.item_names, board.settings.limits.items_per_board):
        _offer_one_by_one(board, events, rows, batch, result)
        return
    if board.ids and (ids := batch.ids):
        new = board.ids.are_new(ids[row] for row in rows.tolist())
        if not new.all():
            result.repeats += rows[~new].tolist()
            rows, events = rows[new], events.take(np.flatnonzero(new))
    result.messages += board.take(events, rows, batch.item_names)


def _offer_one_by_one(board: Board, events: Events, rows: Ints, batch: Batch, result: BoardResult) -> None:
    """Admitted events are counted together, and only when the next decision depends on them."""
    most_items, roster, names, ids = board.settings.limits.items_per_board, board.roster, batch.item_names, batch.ids
    items, times = [names[item] for item in events.items.tolist()], events.times.tolist()
    uncounted: list[int] = []
    joining: set[str] = set()

    def fits(own: list[str]) -> bool:
        new = [name for name in own if name not in roster.numbers and name not in joining]
        return not new or len(roster) + len(joining) + len(new) <= most_items

    def catch_up() -> None:
        if uncounted:
            chosen = np.array(uncounted)
            result.messages += board.take(events.take(chosen), rows[chosen], names)
            uncounted.clear()
            joining.clear()

    for at, (row, (start, stop)) in enumerate(zip(rows.tolist(), pairwise(events.starts.tolist()), strict=True)):
        if board.ids and ids and board.ids.knows(ids[row]):
            result.repeats.append(row)
            continue
        if not fits(own := items[start:stop]):
            if joining or board.may_free_room(times[at], len(uncounted)):
                catch_up()
                # A record's time is offered to the clock once.
                if not fits(own) and not events.is_later_part(at):
                    board.free_room(times[at], float(events.weights[at]), most_items)
            if not fits(own):
                result.overfull.append(row)
                continue
        uncounted.append(at)
        joining.update(roster.unknown(own))
        if board.ids and ids:
            board.ids.remember(ids[row])
    catch_up()
