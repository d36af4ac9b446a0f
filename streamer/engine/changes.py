"""A board's changes since a snapshot: taking them from a live board, and redoing them on one that was loaded.

A change records what was decided: the events that were admitted, the items that were evicted, the order that was
published. Redoing it only counts. It checks no limit and computes no update, so it is quick, and a release with another
solver finds the buckets and tiers that subscribers last saw.
"""

from collections.abc import Callable, Sequence

import numpy as np
from msgspec import Struct

from streamer.engine.board import Board
from streamer.engine.events import GONE
from streamer.engine.state.journal import Eviction, Journal, Step, Undo, events_of
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.engine.update.published import Published

# Events counted at a time, between two calls of `meanwhile`.
_EVENTS_AT_ONCE = 16_384


class Publication(Struct, array_like=True, gc=False):
    at: int
    items: list[int | str]
    """By number, or by name if it has been evicted since."""
    buckets: list[int]
    tiers: list[int]
    threshold: State
    current_tiers: list[int] = []


class Change(Struct, array_like=True, gc=False):
    events: int
    weight: int
    active_at: int
    steps: list[Step]
    roster: State
    """All but its names."""
    ids: list[int]
    published: Publication | None


def start_journal(board: Board, allowance: int, weight: int = 0) -> None:
    """From now on the board keeps its changes, until they weigh more than `allowance`."""
    ids = board.ids.remembered if board.ids else 0
    board.journal = Journal(allowance, weight, len(board.roster), board.published.at, ids)


def take_change(board: Board) -> Change | None:
    """All since the last call, or None if a snapshot is due."""
    journal = board.journal
    if not journal or journal.is_overweight:
        return None
    roster, ids, published = board.roster.save(), [], None
    del roster["names"]
    if board.ids:
        ids, journal.ids = board.ids.newest(board.ids.remembered - journal.ids), board.ids.remembered
    if board.published.at != journal.published_at:
        published, journal.published_at = _published(board), board.published.at
    steps = journal.take_steps(board.roster.numbers)
    return Change(board.events, journal.weight, board.active_at, steps, roster, ids, published)


def redo(board: Board, changes: Sequence[Change], meanwhile: Callable[[], None]) -> None:
    """The board must have the settings under which the changes were taken."""
    waiting: list[Step] = []
    last_published = next((change.published for change in reversed(changes) if change.published), None)
    for change in changes:
        for step in change.steps:
            board.roster.numbers.update((name, len(board.roster)) for name in step.joined)
            waiting.append(step)
            if step.then is not None:
                _count(board, waiting, meanwhile)
                waiting = []
                if isinstance(step.then, Eviction):
                    _evict(board, step.then)
                elif isinstance(step.then, Undo):
                    board.take_back(events_of([step.then], len(board.roster)), step.then.age)
                else:
                    board.counts.pass_time(step.then)
        if last_published and change.published is last_published:
            _publish(board, last_published)
    # Events count alike however they are cut into batches, so those of many small commits go in together.
    _count(board, waiting, meanwhile)
    board.active_at = changes[-1].active_at
    board.roster.load(Saved({**changes[-1].roster, "names": board.roster.names}))
    if board.ids:
        board.ids.catch_up([key for change in changes for key in change.ids])
    if board.events != changes[-1].events:
        raise BadStateError("a board's changes do not add up to its events")


def _count(board: Board, steps: Sequence[Step], meanwhile: Callable[[], None]) -> None:
    events = events_of(steps, len(board.roster))
    for start in range(0, len(events), _EVENTS_AT_ONCE):
        meanwhile()
        board.recount(events.between(start, min(start + _EVENTS_AT_ONCE, len(events))))


def _published(board: Board) -> Publication:
    items = [board.roster.numbers.get(name, name) for name in board.published.items]
    buckets, tiers, current_tiers = board.published.numbers.tolist()
    return Publication(
        board.published.at, items, buckets, tiers, board.threshold.save(), current_tiers if any(current_tiers) else []
    )


def _publish(board: Board, published: Publication) -> None:
    known = dict(enumerate(board.roster.numbers))
    try:
        names = [item if isinstance(item, str) else known[item] for item in published.items]
        current_tiers = published.current_tiers or [0] * len(names)
        numbers = np.array([published.buckets, published.tiers, current_tiers], np.int64)
    except (KeyError, ValueError, OverflowError):
        raise BadStateError("a published order does not fit its board") from None
    board.published = Published.load(Saved(Published(published.at, names, numbers).save()))
    board.threshold.load(Saved(published.threshold))


def _evict(board: Board, eviction: Eviction) -> None:
    kept = ~np.isin(np.arange(len(board.roster)), eviction.dropped)
    if eviction.dropped:
        names = [name for name, keep in zip(board.roster.numbers, kept.tolist(), strict=True) if keep]
        board.roster.numbers = {name: number for number, name in enumerate(names)}
    board.roster.evict_at = eviction.evict_at
    board.renumber(np.where(kept, np.cumsum(kept) - 1, GONE))
