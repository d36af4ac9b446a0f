import math
import pickle
from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest
from river.base import DriftDetector

from streamer import BettingDetector
from streamer.engine.drift import scan
from streamer.engine.drift.reference import Reference
from tests.support import drift_runs, streams
from tests.support.drift_runs import PAIRS, RANKINGS


@pytest.mark.parametrize("length", [2, 4])
def test_each_items_wealth_follows_its_definition(length):
    rows = streams.draw("one_item", 0, 6, 1500, length)
    reference = Reference()
    reference.grow(6)
    effective_weights = reference.scan(streams.as_batch(rows).events, 0, math.inf).effective_weights

    outcomes, wealth = defaultdict(list), np.zeros((6, len(scan.ITEM_STAKES), 2))
    for row, effective_weight in zip(rows.tolist(), effective_weights, strict=True):
        # On so young a board, an event held out to fit the strengths takes no other part.
        if effective_weight < 0:
            continue
        for place, item in enumerate(row):
            residual = below = above = 0
            for other_place, other in enumerate(row):
                past = outcomes[item, other]
                scale = 3 / (length + 1) / (len(past) + 0.5)
                residual += scale * sum((place < other_place) - outcome for outcome in past)
                below += scale * min(sum(past) + 2, len(past))
                above += scale * min(len(past) - sum(past) + 2, len(past))
            for size, stake in enumerate(scan.ITEM_STAKES if above else ()):
                for side, (sign, worst, room) in enumerate([(1, below, above), (-1, above, below)]):
                    income = (1 - 1.5 / length) / length / len(scan.ITEM_STAKES) * room / (below + above)
                    factor = 1 + sign * min(stake, scan.ITEM_MAX_LOSS / worst) * residual
                    wealth[item, size, side] = (wealth[item, size, side] + income) * factor
        for winner, loser in combinations(row, 2):
            outcomes[winner, loser].append(1)
            outcomes[loser, winner].append(0)
    assert reference.item_bets[:, :, scan.WEALTH] == pytest.approx(wealth.reshape(6, -1), rel=1e-3)


@pytest.mark.parametrize(("items", "length"), [(2, 2), (10, 2), (100, 2), (8, 4)])
def test_the_setting_bounds_the_false_alert_rate_at_any_size(items, length):
    rows = streams.draw("steady", 0, items, 200_000, length)
    assert len(drift_runs.alerts_of(rows, ["drift.events_between_false_alerts=10000"])) <= 200_000 / 10_000


def test_a_lower_setting_does_give_false_alerts():
    assert drift_runs.alerts_of(streams.draw("steady", 0, 5, 100_000, 2), ["drift.events_between_false_alerts=1000"])


@pytest.mark.parametrize("name", streams.QUIET)
def test_the_quiet_rows_of_the_table(name):
    assert drift_runs.measure(name, PAIRS, range(1)).ours.with_any == 0
    assert drift_runs.measure(name, RANKINGS, range(2)).ours.with_any == 0


@pytest.mark.parametrize(
    ("name", "size", "seeds", "ratio"),
    [
        ("one_item", PAIRS, 5, 0.1),
        ("swap", RANKINGS, 20, 0.6),
        ("noise", RANKINGS, 20, 0.9),
        ("sharpen", RANKINGS, 20, 0.9),
    ],
)
def test_some_changed_rows_of_the_table(name, size, seeds, ratio):
    ours, adwin, named_first = drift_runs.measure(name, size, range(seeds))
    assert ours.delay <= ratio * adwin.delay
    assert all(1 <= len(alerts) <= 3 for alerts in ours.after_change)
    assert name != "one_item" or named_first == seeds


def test_the_scalar_detector_is_a_river_detector():
    detector = BettingDetector(updates_between_false_alarms=5000)
    assert isinstance(detector, DriftDetector)
    assert detector.clone().updates_between_false_alarms == 5000
    with pytest.raises(ValueError, match="from -1 to 1, not nan"):
        detector.update(math.nan)

    # Very skewed, which the guarantee does not mind.
    draw, alarms = np.random.default_rng(0), 0
    for residual in (draw.random(100_000) < 0.02) - 0.02:
        detector.update(residual)
        alarms += detector.drift_detected
    assert 0 < alarms <= 1.5 * 100_000 / 5000


def test_the_scalar_detector_resumes_from_a_pickle_with_the_former_attribute_name():
    detector, former = BettingDetector(1000), BettingDetector(1000)
    for residual in [0.0] * 50 + [0.5] * 5:
        detector.update(residual)
        former.update(residual)
    vars(former)["_bank"] = vars(former).pop("_bets")
    resumed = pickle.loads(pickle.dumps(former))
    while not detector.drift_detected:
        detector.update(0.5)
        resumed.update(0.5)
        assert resumed.drift_detected == detector.drift_detected
    assert resumed.change_start == 50


def test_the_stored_keys_stay_as_they_were():
    assert list(Reference().save()) == ["pairs", "compass", "scales", "board_bank", "item_banks", "ratings"]
