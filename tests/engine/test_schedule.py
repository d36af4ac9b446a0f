"""When a board is recomputed, as docs/counting.md gives it."""

import numpy as np
import pytest

from streamer.engine.engine import Engine
from streamer.engine.times import NO_TIME
from streamer.engine.timing.schedule import Schedule
from tests.support.helpers import feed, settings_of, votes

MIDNIGHT = 1_700_006_400


def points(log, *flags, batch=None):
    engine, batch = Engine(settings_of("drift.detector=none", *flags)), batch or len(log)
    return [update["events"] for at in range(0, len(log), batch) for update in feed(engine, log[at : at + batch])]


def at_seconds(*seconds):
    return [{"winner": "a", "loser": "b"} | ({} if each is None else {"ts": MIDNIGHT + each}) for each in seconds]


def test_the_default_points():
    due = Schedule(settings_of().recompute).advance(0, np.broadcast_to(NO_TIME, 2_000_000))
    thousands = [*range(1, 10), *range(10, 100, 10), *range(100, 2001, 100)]
    assert sorted(due) == [10, 30, 100, 300, *(1000 * each for each in thousands)]


@pytest.mark.parametrize("batch", [None, 1, 7])
def test_a_point_on_the_last_event_of_a_batch_is_kept(batch):
    assert points(votes(30), batch=batch) == [10, 30]
    assert points(votes(21), "recompute.every_events=7", batch=batch) == [7, 14, 21]


@pytest.mark.parametrize(
    ("items", "last", "events", "skipped"),
    [
        (400, 2000, 3000, False),
        (401, 2000, 3000, True),
        (401, 2000, 4000, False),
        (500, 1_000_000, 1_200_000, True),
        (500, 1_000_000, 1_250_000, False),
    ],
)
def test_a_board_of_over_400_items_waits_until_its_events_double_or_grow_by_its_square(items, last, events, skipped):
    assert Schedule(settings_of().recompute).skips(events, last, items) == skipped
    assert not Schedule(settings_of("recompute.every_events=1000").recompute).skips(events, last, items)


@pytest.mark.parametrize("batch", [None, 1])
@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        pytest.param((0, 1, 2, 59, 60, 61, 119, 120), [5, 8], id="the first event of a period"),
        pytest.param((30, 31, 32, 60, 90), [4], id="periods start on the minute"),
        pytest.param((0, 1, 2, 300, 301), [4], id="empty periods"),
        pytest.param((0, 1, 2, 60, 5, 61), [4], id="a late event"),
        pytest.param((None, 0, None, 1, 2, None, 60, None), [7], id="no time"),
        pytest.param((0, 0, 0, 600, 601, 602), [4], id="a jump of ten periods"),
        pytest.param((0, 0, 0, 601, 602, 603), [6], id="a longer jump needs three events"),
        pytest.param((0, 0, 0, 601, 602, 3, 60), [7], id="two are not enough"),
        pytest.param((59, 60, 61, 62), [3], id="a new period while the clock starts"),
    ],
)
def test_updates_by_time(seconds, expected, batch):
    assert points(at_seconds(*seconds), "recompute.every=1m", batch=batch) == expected


@pytest.mark.parametrize(
    ("items", "next_at"), [(400, 10_001), (401, 20_000), (1000, 20_000), (1001, 40_000), (3000, 40_000), (3001, 80_000)]
)
def test_the_larger_a_board_the_longer_it_waits_by_default(items, next_at):
    schedule = Schedule(settings_of().recompute)
    assert not schedule.skips(next_at, 10_000, items)
    assert schedule.skips(next_at - 1, 10_000, items) == (items > 400)
