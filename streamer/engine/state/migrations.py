"""Bringing a board of an earlier format up to the present one. `docs/state.md` lists what each format adds."""

import math
import re

import numpy as np

from streamer.engine.events import GONE, Events, starts_from
from streamer.engine.events.columns import Arrays
from streamer.engine.state.saved import Saved, State, events_state
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Floats
from streamer.maths.pairs import Pairs


def migrated(board: Saved) -> Saved:
    if board.version == 1:
        board = _from_version_1(board)
    if board.version == 2:
        board = _from_version_2(board)
    return board


def journal_columns_of_version_2(stored: list[bytes]) -> Arrays:
    """Six columns in a fixed order. A seventh may follow, with three hashes for each event."""
    names = "lengths", "items", "levels", "weights", "times", "sides"
    columns: Arrays = {}
    for name, data in zip(names, stored[: len(names)], strict=True):
        columns[name] = np.frombuffer(data, "<f8" if name == "weights" else "<i8")
    if len(stored) > len(names):
        hashes = np.frombuffer(stored[-1], "<i8").reshape(-1, 3)
        columns["voters"], columns["id_hashes"], columns["category_hashes"] = hashes.T
    return columns


def _from_version_2(board: Saved) -> Saved:
    size, counts = len(board.section("roster").texts("names")), board.section("counts")
    changes: State = {}
    if counts.has("date_steps") and board.has("ledger"):
        changes["counts"] = _without_undone_events(counts, board.section("ledger"), size)
    if board.has("activity"):
        changes["activity"] = _activity(board.section("activity"), size)
    return Saved(board.changed(**changes))


def _without_undone_events(counts: Saved, ledger: Saved, size: int) -> State:
    """A window by time kept the date of an undone event, or its place among those that wait."""
    clock, dates = counts.section("clock"), counts.integers("date_steps").cumsum()
    times = clock.integers("waiting")
    # The ledger ends at the same event, and has the content 0 for one that was undone.
    total = len(dates) + len(times)
    stands = np.append(np.ones(total, dtype=bool), ledger.integers("contents") != 0)
    dated_stands, waiting_stands = np.split(stands[len(stands) - total :], [len(dates)])
    waiting = counts.events("waiting", size, len(times)).take(np.flatnonzero(waiting_stands))
    return counts.changed(
        clock=clock.changed(waiting=times[waiting_stands]),
        waiting=events_state(waiting),
        date_steps=np.diff(dates[dated_stands], prepend=0),
    )


def _activity(activity: Saved, size: int) -> State:
    """An item had the time of its last event, accepted or not. Those of a time that still waits now wait with it."""
    clock, last = activity.section("clock"), activity.integers("last", size)
    now, times = clock.integer("now", NO_TIME), clock.integers("waiting")
    groups = [np.append(np.flatnonzero(last == time), GONE) for time in times.tolist()]
    items, ones = np.concatenate([times[:0], *groups]), np.ones(len(times))
    starts = starts_from(np.array([len(group) for group in groups], dtype=np.int64))
    waiting = Events(starts, items, np.zeros_like(items), ones, times, np.zeros_like(times))
    return activity.changed(waiting=events_state(waiting), last=np.minimum(last, now), started=now)


def _from_version_1(board: Saved) -> Saved:
    """It kept wins alone. They become comparisons of weight 1, with no ties and no sides."""
    size, counts = len(board.section("roster").texts("names")), board.section("counts")
    if counts.has("panes"):
        panes = []
        for pane in counts.sections("panes"):
            amounts, wins = pane.floats("wins", None), np.zeros((size, size))
            winners, losers = (pane.integers(key, len(amounts), range(size)) for key in ("winners", "losers"))
            wins[winners, losers] = amounts
            events = pane.integer("events")
            panes.append({"number": pane.integer("number", -(2**62)), "events": events, **_table(wins, events)})
        changes: State = {"panes": panes}
    else:
        wins = counts.floats("wins", size, size)
        changes = _table(wins, _events_behind(board, counts, wins))
    no_tiers = np.zeros(len(board.texts("published_items")), dtype=np.int64)
    monitor = _monitor(board.section("monitor"), size) if board.has("monitor") else None
    return Saved(board.changed(counts=counts.changed(**changes), published_tiers=no_tiers, monitor=monitor), 2)


def _monitor(monitor: Saved, size: int) -> State:
    """Its reference had a row for every pair, by the higher item first, and no statistic to say that it is large."""
    reference = monitor.section("reference")
    records = reference.floats("pairs", math.comb(size, 2), 3)
    seen, firsts = records[:, 0].nonzero()[0], np.arange(size).cumsum()
    high = firsts.searchsorted(seen, "right")
    low = seen - firsts[high - 1]
    order = np.lexsort([high, low])
    pairs = {"ends": np.r_[low[order], high[order]], "records": records[seen[order]].T}
    scales = np.append(reference.floats("scales", 9, signed=True), 0.0)
    return monitor.changed(reference=reference.changed(pairs=pairs, scales=scales))


def _events_behind(board: Saved, counts: Saved, wins: Floats) -> float:
    if counts.has("events"):
        return counts.integer("events")
    events = board.integer("events")
    by_events = re.fullmatch(r"window\.half_life=([1-9]\d{0,15})", board.text("window"))
    if by_events:
        # Decayed counts are stored as of the start of the current half-life.
        half_life = int(by_events[1])
        rate = math.log(2) / half_life
        return (
            math.expm1(-rate * events) / math.expm1(-rate) * 2 ** ((counts.integer("seen") - 1) % half_life / half_life)
        )
    # Decay by time forgets how many events there were, but only complete rankings age all pairs alike.
    return float(wins[0, 1] + wins[1, 0]) if _is_even(wins) else events


def _table(wins: Floats, events: float) -> State:
    """The length of the rankings, and so their overlap, is inferred from the comparisons an event.

    Weights would mislead that, so pairs that have all met equally often are taken to come from complete rankings.
    """
    per_event = float(wins.sum()) / events if events > 0 else 1.0
    length = (1 + math.sqrt(1 + 8 * per_event)) / 2
    if _is_even(wins) and not math.isclose(per_event, 1):
        length = len(wins)
    pairs = Pairs.of_wins(wins, (max(min(length, len(wins)), 2) + 1) / 3)
    return {"ends": pairs.ends.T.ravel().astype(np.int64), "sums": pairs.sums.T}


def _is_even(wins: Floats) -> bool:
    totals = (wins + wins.T)[np.triu_indices(len(wins), 1)]
    return bool(len(totals) and totals.min() >= totals.max() * (1 - 1e-9))
