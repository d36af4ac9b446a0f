"""The detector where most pairs never meet, and most of the others meet once."""

import math
import tracemalloc
from collections import Counter
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest

from streamer.config.settings import Settings
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.counts import pair_rows
from streamer.engine.drift import pair_history
from streamer.engine.drift.monitor import DriftMonitor
from streamer.engine.drift.recent import RecentEvents
from streamer.engine.drift.reference import Reference
from streamer.engine.engine import Engine
from streamer.engine.events import GONE, UNRANKED, Events
from streamer.engine.messages import DriftAlert
from streamer.engine.state.envelope import encode_state
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS
from tests.drift.large_boards import QUIET, Shift, draw, findings
from tests.support import streams
from tests.support.helpers import alerts_in, feed, last_updates, messages_of, settings_of
from tests.support.logs import mixed_log

NEVER = "recompute.every_events=100000000"


def roomy(*flags):
    settings = settings_of(NEVER, *flags)
    return replace(settings, limits=replace(settings.limits, items_per_board=100_000, state_size=2**60))


def test_an_alert_names_the_item_that_moved_whatever_the_batches_and_restarts():
    batch, settings = streams.as_batch(draw("steady", 0, 8000, 150_000, Shift(5, -2))), roomy()
    whole = Engine(settings)
    (alert,) = (each for each in whole.process(batch).messages if isinstance(each, DriftAlert))
    assert 75_000 < alert.events < 90_000
    assert (alert.kind, [(mover.item, mover.direction) for mover in alert.items]) == ("item", [("item-005", "down")])
    # One item is in 8,000 of the 32 million pairs, however often it is shown.
    assert 0 < abs(alert.distortion.after - alert.distortion.before) < 8000

    engine, messages = Engine(settings), []
    for start, stop in pairwise([0, 1, 2500, 5001, 9000, 76_000, alert.events + 1, len(batch)]):
        messages += engine.process(batch.take(np.arange(start, stop))).messages
        engine = Engine(settings, decode_boards(encode_boards(engine.boards.values()), settings))
    assert [each for each in messages if isinstance(each, DriftAlert)] == [alert]
    saved = (encode_state(each.boards["default"].monitor.save()) for each in (whole, engine))
    assert len(set(saved)) == 1


def test_only_ratings_find_an_item_whose_pairs_have_no_past():
    rows = draw("steady", 0, 8000, 300_000, Shift(20, -2))
    # Each of its pairs meets just once.
    own = np.flatnonzero((rows == 20).any(axis=1))
    rows = np.delete(rows, np.delete(own, np.unique(rows[own].sum(axis=1), return_index=True)[1]), axis=0)
    assert [mover.item for _, finding in findings(rows, Settings()) for mover in finding.movers] == ["item-020"]
    assert not list(findings(rows, Settings(), rated=False))


def test_one_mover_does_not_hide_another():
    rows = draw("steady", 0, 8000, 400_000, Shift(0, -2), Shift(60, -2), Shift(70, 2))
    named = [mover.item for _, finding in findings(rows, Settings()) for mover in finding.movers]
    assert sorted(named) == ["item-000", "item-060", "item-070"]


@pytest.mark.parametrize("name", QUIET)
def test_ratings_raise_no_false_alert(name):
    assert not list(findings(draw(name, 0, 4000, 400_000), Settings()))


def test_memory_follows_the_pairs_that_were_seen():
    rows = draw("steady", 0, 50_000, 250_000, Shift(0, -3))
    # So that the compiler's own memory is not counted.
    assert list(findings(draw("steady", 0, 8000, 60_000, Shift(0, -3)), Settings()))
    events = streams.as_batch(rows[:125_000]).events
    tracemalloc.start()
    try:
        monitor = DriftMonitor(Settings(), 50_000)
        assert not monitor.observe(events, 50_000)
        held = tracemalloc.get_traced_memory()[0]
        assert [finding.movers[0].item for _, finding in findings(rows, Settings())] == ["item-000"]
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert held < 200 * 50_000 + (48 + 60) * 125_000
    # A tenth of a byte for each entry of a matrix. Most of it is the factors of the diagnosis, which follow the items.
    assert peak < 50_000**2 / 10


def test_a_board_of_3000_items_is_not_rated():
    reference = Reference()
    reference.grow(3001)
    reference.scan(streams.as_batch(np.array([[2999, 0]])).events, 0, math.inf)
    assert not reference.is_large
    reference.scan(streams.as_batch(np.array([[0, 3000]])).events, 1, math.inf)
    assert reference.is_large


@pytest.mark.parametrize("detector", ["auto", "adwin"])
@pytest.mark.parametrize("churn", [False, True])
def test_messages_do_not_depend_on_how_rows_are_looked_up(detector, churn, monkeypatch):
    log, flags = (
        mixed_log(0, 4000, flip_at=3000, churn=churn),
        (NEVER, f"drift.detector={detector}", "window.events=99"),
    )
    expected = messages_of(log, *flags)
    assert churn or alerts_in(expected)
    for name, value in (("_MOST_DIRECT_SLOTS", 0), ("_FIRST_ROOM", 1), ("_COMPARISONS_AT_ONCE", 50)):
        monkeypatch.setattr(pair_rows, name, value)
    engine = Engine(settings_of(*flags))
    assert feed(engine, log) + last_updates(engine) == expected


@pytest.mark.parametrize("size", [6, 40, 400])
def test_the_history_holds_just_the_pairs_that_were_compared(size):
    random, history, expected = np.random.default_rng(0), pair_history.PairHistory(), Counter()
    for grown in (size // 2 + 2, size):
        rows = random.random((300, grown)).argsort()[:, :5] - 1
        columns = streams.as_batch(rows).events
        levels = np.tile([0, 1, 1, UNRANKED, UNRANKED], 300)
        history.add(
            Events(columns.starts, columns.items, levels, columns.weights, columns.times, columns.sides),
            columns.weights,
        )
        for row in rows.tolist():
            for (i, level), (j, other) in combinations(zip(row, levels[:5], strict=True), 2):
                if GONE not in (i, j) and level != UNRANKED:
                    expected.update({(i, j): 0.5, (j, i): 0.5} if level == other else {(i, j): 1})
    history = history.renumbered(np.where(np.arange(size) == 1, GONE, np.arange(size) - 1))
    pairs, wins = history.pairs(size - 1, 1.0), np.zeros((size, size))
    for (i, j), count in expected.items():
        wins[i, j] = 0 if 1 in (i, j) else count
    assert pairs.matrix() == pytest.approx(wins[1:, 1:])
    assert (pairs.sums[:, FIRST_WINS] + pairs.sums[:, SECOND_WINS]).all()


@pytest.mark.parametrize(
    ("items", "step", "kept"), [(3, 1, 600), (3, 451, 600), (50, 70, 10_000), (10**5, 9000, 500_000)]
)
def test_recent_events_are_the_last_that_fit(items, step, kept):
    events, recent = streams.as_batch(np.arange(6 * kept).reshape(-1, 2) % 997).events, RecentEvents(items)
    for start in range(0, len(events), step):
        part = events.between(start, min(start + step, len(events)))
        recent.add(part, part.weights)
    assert np.array_equal(recent.whole().events.items, events.items[-2 * kept :])
