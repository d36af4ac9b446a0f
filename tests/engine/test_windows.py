import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.engine.engine import Engine
from streamer.maths.pairs import FIRST_AT_HOME, HOME_LEAD, OVERLAP, SECOND_AT_HOME, SQUARES, TIES
from tests.support.helpers import feed, last_updates, messages_of, settings_of, timed, votes
from tests.support.logs import levels_of, mixed_log, recount
from tests.support.rig import pair_counts

seeds = st.integers(0, 10**6)
NEVER = "recompute.every_events=1000000"


def counts_after(log, *flags):
    engine = Engine(settings_of(NEVER, *flags))
    feed(engine, log)
    return pair_counts(engine.boards["default"]), last_updates(engine)[0]


@given(seeds, st.booleans())
def test_all_history_equals_a_recount(seed, churn):
    log = mixed_log(seed, 120, churn=churn)
    assert counts_after(log)[0] == pytest.approx(recount(log))


@given(seeds, st.integers(1, 400), st.integers(1, 90), st.integers(2, 30), st.booleans())
def test_a_window_by_count_equals_a_recount(seed, count, length, panes, churn):
    log = mixed_log(seed, count, churn=churn)
    counts, update = counts_after(log, f"window.events={length}", f"window.panes={panes}")
    held = update["window"]["events"]
    assert min(count, length - length / min(panes, length)) <= held <= length
    assert counts == pytest.approx(recount(log[-held:]))
    assert set(update["median"]["order"]) == {item for pair in counts for item in pair}
    assert update["events"] == count


@pytest.mark.parametrize("length", [7, 100, 333])
def test_a_window_by_count_is_exact_at_each_multiple_of_its_length(length):
    assert counts_after(votes(3 * length), f"window.events={length}")[1]["window"]["events"] == length


@given(seeds, st.integers(3, 300), st.booleans())
def test_a_window_by_time_equals_a_recount_when_events_come_out_of_order(seed, count, churn):
    draw, log = random.Random(seed), mixed_log(seed, count, churn=churn)
    log[3:] = [event | {"ts": event["ts"] - draw.choice([0, 0, 0, 0, 9_000, 150_000])} for event in log[3:]]
    counts, update = counts_after(log, "window.time=100s", "window.panes=10")

    def is_inside(event, seen):
        return event["ts"] // 10_000 > max(each["ts"] for each in seen) // 10_000 - 10

    assert counts == pytest.approx(recount([event for event in log if is_inside(event, log)]))
    late = sum(not is_inside(event, log[: index + 1]) for index, event in enumerate(log))
    assert (update["window"]["late"], update["window"]["future"], update["events"]) == (late, 0, count)


@given(seeds, st.integers(3, 200), st.sampled_from(["40", "40s"]))
def test_decay_equals_a_weighted_recount(seed, count, half_life):
    log = mixed_log(seed, count)
    expected = recount(log, lambda index, _: 0.5 ** ((count - 1 - index) / 40))
    assert counts_after(log, f"window.half_life={half_life}")[0] == pytest.approx(expected)


@pytest.mark.parametrize("window", ["window.events=50", "window.time=50s", "window.half_life=5", "window.half_life=5s"])
def test_items_leave_the_board_and_can_return(window):
    old = [{"winner": "old", "loser": "item-0"}]
    messages = messages_of(timed(old * 10 + votes(190) + old), window, "recompute.every_events=100")
    assert ["old" in update["median"]["order"] for update in messages[-2:]] == [False, True]
    [bucket] = [number for number, each in enumerate(messages[-1]["buckets"]["order"], 1) if "old" in each]
    assert {"item": "old", "from": None, "to": bucket} in messages[-1]["changes"]["items"]


@pytest.mark.parametrize("window", ["window.time=1h", "window.half_life=1h"])
@pytest.mark.parametrize("places", [[0], [1], [50], [50, 51], [20, 70]])
@pytest.mark.parametrize("ts", ["9999-12-31", 1_700_000_000 + 7200])
def test_an_absurd_future_time_does_not_empty_the_window(window, places, ts):
    log = timed(votes(100))
    for place in places:
        log[place]["ts"] = ts
    update = counts_after(log, window)[1]
    assert update["coverage"]["comparisons"] == pytest.approx(100, abs=1.5)
    assert (update["window"]["late"], update["window"]["future"]) == (0, len(places))


def test_an_absurd_last_event_counts_and_expires_nothing():
    update = counts_after([*timed(votes(100)), votes(1)[0] | {"ts": "9999-12-31"}], "window.time=1h")[1]
    assert update["window"]["events"] == update["coverage"]["comparisons"] == 101


def test_a_real_gap_empties_the_window_and_loses_none_of_the_events_after_it():
    after = timed([{"winner": "x", "loser": "y"}] * 3, start=1_800_000_000)
    counts, update = counts_after(timed(votes(100)) + after, "window.time=1h")
    assert counts == {("x", "y"): 3}
    assert update["window"] == {"events": 3, "late": 0, "future": 0}


@pytest.mark.parametrize("window", ["window.time=100s", "window.half_life=10s"])
def test_times_before_1970(window):
    log = votes(500)
    assert counts_after(timed(log, start=-(10**9)), window)[0] == counts_after(timed(log, start=10**9), window)[0]


@pytest.mark.parametrize("window", ["window.events=200", "window.time=200s", "window.half_life=20"])
def test_state_does_not_grow_with_the_stream(window):
    engine = Engine(settings_of(NEVER, window))
    log = mixed_log(0, 12_000, churn=True)
    feed(engine, log)
    assert len(engine.boards["default"].roster) < 200 < len({item for pair in recount(log) for item in pair}) / 10


@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["window=", "window.events=60", "window.half_life=200"]))
def test_ties_sides_squares_and_overlap_equal_a_recount(seed, churn, window):
    log = mixed_log(seed, 120, churn=churn)
    engine = Engine(settings_of(window, "recompute.every_events=1e6"))
    feed(engine, log)
    view, expected = engine.views["default"], {}
    for age, event in enumerate(log[::-1][: view.window.events]):
        weight = event["weight"] * (0.5 ** (age / 200) if "half" in window else 1)
        groups, unranked = levels_of(event)
        level = {item: at for at, group in enumerate([*groups, unranked]) for item in group}
        signs = np.sign(np.subtract.outer(*[list(level.values())] * 2))
        overlap = (signs.sum(axis=1) ** 2).sum() / abs(signs).sum() if signs.any() else 1
        for pair in combinations(sorted(level, key=view.items.index) if len(level) > 1 else (), 2):
            if not set(pair) <= set(unranked):
                sums = expected.setdefault(pair, np.zeros(8))
                sums[[TIES, SQUARES, OVERLAP]] += weight * np.array(
                    [level[pair[0]] == level[pair[1]], event["weight"], overlap]
                )
                if "a" in event:
                    sums[FIRST_AT_HOME if event["a"] == pair[0] else SECOND_AT_HOME] += weight
                    sums[HOME_LEAD] += weight * {"a": 1, "b": -1, "tie": 0}[event["outcome"]]
    found = {(view.items[i], view.items[j]): sums for (i, j), sums in zip(*view.pairs[1:], strict=True)}
    assert found.keys() == expected.keys()
    assert np.array([found[pair][TIES:] for pair in found]) == pytest.approx(
        np.array([expected[pair][TIES:] for pair in found])
    )
