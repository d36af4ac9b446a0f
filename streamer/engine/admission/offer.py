"""Which of a batch's events one board takes: not repeats, not too many items, and not an undo that has no original."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from streamer.engine.board import Board
from streamer.engine.corrections.ledger import RowLedger
from streamer.engine.events import Events, factorize, hashed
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
    conflicts: list[int] = field(default_factory=list)
    """The events of a table's rows that already have another."""


def offer(board: Board, events: Events, rows: Ints, names: Sequence[str]) -> BoardResult:
    """`events` are these `rows` of a batch, whose items have these `names`."""
    result, done = BoardResult(), 0
    if board.ledger:
        events = _with_hashes(events)
    for at in _single_steps(board, events):
        if done < at:
            _offer_results(board, events.between(done, at), rows[done:at], names, result)
        event, row, done = events.between(at, at + 1), rows.item(at), at + 1
        if event.value("undos", 0):
            messages = board.undo(event, event.names_at(0, names))
            if messages is None:
                (result.repeats if _is_redelivered(board, event, names) else result.unmatched).append(row)
            else:
                result.messages += [(row, message) for message in messages]
        elif isinstance(board.ledger, RowLedger) and board.ledger.holds(event.value("id_hashes", 0)):
            (result.repeats if _is_redelivered(board, event, names) else result.conflicts).append(row)
        else:
            done = at
    if done < len(rows):
        _offer_results(board, events.between(done, len(rows)), rows[done:], names, result)
    return result


def _single_steps(board: Board, events: Events) -> Iterable[int]:
    """The events that depend on all before them: undos, and those of a table's rows that the board may hold by then."""
    if not isinstance(board.ledger, RowLedger):
        return events.rows_with("undos")
    steps, seen = set(events.rows_with("undos")), set()
    for at, row_id in enumerate(events.column("id_hashes").tolist()):
        if row_id and (row_id in seen or board.ledger.holds(row_id)):
            steps.add(at)
        seen.add(row_id)
    return sorted(steps)


def _is_redelivered(board: Board, event: Events, names: Sequence[str]) -> bool:
    if not isinstance(board.ledger, RowLedger):
        return False
    keys = np.array([hashed(name) for name in event.names_at(0, names)])
    return board.ledger.has_had(event.with_items(np.arange(len(keys))), keys)


def _with_hashes(events: Events) -> Events:
    """Of their ids and categories, by which an undo finds its original."""
    if "ids" in events.optional:
        hashes = [0 if each is None else hashed(each) for each in events.column("ids").tolist()]
        events = events.with_optional(id_hashes=np.array(hashes))
    if "categories" in events.optional:
        # An undo must name them all, or its original would stay on some of their boards.
        kinds, distinct = factorize(events.column("categories").tolist())
        hashes = [hashed(repr(sorted(each))) if each else 0 for each in distinct]
        events = events.with_optional(category_hashes=np.array(hashes)[kinds])
    return events


def _offer_results(board: Board, events: Events, rows: Ints, names: Sequence[str], result: BoardResult) -> None:
    if not board.roster.has_room(events, names, board.settings.limits.items_per_board):
        _offer_one_by_one(board, events, rows, names, result)
        return
    if board.ids and "ids" in events.optional:
        new = board.ids.are_new(events.column("ids").tolist())
        if not new.all():
            result.repeats += rows[~new].tolist()
            rows, events = rows[new], events.take(np.flatnonzero(new))
    result.messages += board.take(events, rows, names)


def _offer_one_by_one(board: Board, events: Events, rows: Ints, names: Sequence[str], result: BoardResult) -> None:
    """Admitted events are counted together, and only when the next decision depends on them."""
    most_items, roster = board.settings.limits.items_per_board, board.roster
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
        if board.ids and board.ids.knows(events.value("ids", at)):
            result.repeats.append(row)
            continue
        own = items[start:stop]
        if not fits(own):
            if joining or board.may_free_room(times[at], len(uncounted)):
                catch_up()
                # A record's time is offered to the watermark once.
                if not fits(own) and not events.value("continues", at):
                    board.free_room(times[at], float(events.weights[at]), most_items)
            if not fits(own):
                result.overfull.append(row)
                continue
        uncounted.append(at)
        joining.update(roster.unknown(own))
        if board.ids:
            board.ids.remember(events.value("ids", at))
    catch_up()
