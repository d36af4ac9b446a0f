import math
import pickle
from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from river.base import DriftDetector

from streamer import BettingDetector
from streamer.engine.drift import scan
from streamer.engine.drift.reference import Reference
from streamer.engine.events import UNRANKED, Batch, Event, Events
from streamer.engine.state.saved import BadStateError, Saved
from streamer.engine.times import NO_TIME
from tests.drift import long_lives
from tests.support import drift_runs, streams
from tests.support.drift_runs import PAIRS, RANKINGS


@pytest.mark.parametrize("length", [2, 3, 4, 6])
def test_each_items_wealth_follows_its_definition(length):
    rows = streams.draw("one_item", 0, 6, 1500, length)
    reference = Reference()
    reference.grow(6)
    events = streams.as_batch(rows).events

    wins, wealth = Counter(), np.zeros((6, len(scan.ITEM_STAKES), 2))
    for index, row in enumerate(rows.tolist()):
        information = reference.strengths[row, scan.INFORMATION].sum()
        held_out = reference.scan(events.between(index, index + 1), index, math.inf).effective_weights[0] < 0
        # While over a tenth of the events are held out to fit the strengths, they take no other part.
        if held_out and 2 * length > information / 10:
            continue
        for place, item in enumerate(row):
            residual = below = above = 0
            for other_place, other in enumerate(row):
                won, lost, outcome = wins[item, other], wins[other, item], int(place < other_place)
                scale = 3 / (length + 1) / (won + lost + 0.5)
                residual += scale * (outcome * (won + lost) - won)
                below += scale * min(won + outcome, won + lost)
                above += scale * min(lost + 1 - outcome, won + lost)
            for size, stake in enumerate(scan.ITEM_STAKES if below + above else ()):
                for side, (sign, worst, room) in enumerate([(1, below, above), (-1, above, below)]):
                    income = 0.8 * (1 - 1.5 / length) / length / len(scan.ITEM_STAKES) * room / (below + above)
                    factor = 1 + sign * min(stake, scan.ITEM_MAX_LOSS / worst if worst else stake) * residual
                    wealth[item, size, side] = (wealth[item, size, side] + income) * factor
        if held_out:
            continue
        wins.update(combinations(row, 2))
    assert reference.item_bets[:, scan.WEALTH] == pytest.approx(wealth.reshape(6, -1), rel=1e-3)


@pytest.mark.parametrize("items", [9, 60])
def test_the_compiled_scan_equals_its_source_run_as_python_on_ties_and_unranked_items(items, monkeypatch):
    draw, events = np.random.default_rng(items), []
    for length in draw.integers(2, 10, 150).tolist():
        levels = np.unique(np.sort(draw.integers(length, size=length)), return_inverse=True)[1]
        levels[max(draw.integers(2 * length), 1) :] = UNRANKED
        names = list(map(str, draw.permutation(items)[:length]))
        events.append(Event("default", names, levels.tolist(), draw.choice([1.0, 1.0, 0.3, 4.0]), NO_TIME, None, 0))

    def scanned():
        reference = Reference()
        reference.grow(items)
        result = reference.scan(Batch.of(events).events, 0, math.inf)
        return [*result[:2], reference.board_bets, reference.item_bets, reference.history.save()["records"]]

    fast = scanned()
    for name, function in vars(scan).items():
        if hasattr(function, "py_func"):
            monkeypatch.setattr(scan, name, function.py_func)
    with np.errstate(divide="ignore"):
        slow = scanned()
    for compiled, plain in zip(fast, slow, strict=True):
        assert compiled.any()
        assert compiled.tolist() == plain.tolist()


def test_the_bets_on_the_board_follow_their_definition_on_rankings_with_ties_and_unranked_items():
    draw, reference, size = np.random.default_rng(0), Reference(), 11
    reference.grow(size)
    reference.scan(streams.as_batch(streams.draw("steady", 0, size, 3000, 6)).events, 0, math.inf)
    checked = 0
    for index, length in enumerate(draw.integers(2, size + 1, 60).tolist(), 3000):
        items, levels = draw.permutation(size)[:length], np.sort(draw.integers(length, size=length))
        levels[max(draw.integers(2 * length), 1) :] = UNRANKED
        history, strengths = reference.history.save(), reference.strengths[:, scan.STRENGTH].copy()
        past = dict(zip(map(tuple, history["ends"].reshape(2, -1).T.tolist()), history["records"].T, strict=True))
        reference.reset_bets()
        event = Events(np.array([0, length]), items, levels, np.ones(1), np.zeros(1, int), np.zeros(1, int))
        (weight,), (distortion,), _ = reference.scan(event, index, math.inf)
        if weight < 0:
            continue
        mean = reference.statistics[scan.TOTAL_WEIGHT] / reference.statistics[scan.TOTAL_COMPARISONS]
        residual = below = above = upsets = 0
        for (i, level), (j, other_level) in combinations(zip(items.tolist(), levels.tolist(), strict=True), 2):
            count, total, won = past[min(i, j), max(i, j)]
            won, scale = won if i < j else total - won, weight / mean / (count + 0.5)
            outcome = 0.5 if level == other_level else 1
            own = 0 if level == UNRANKED else (outcome * total - won) * scale
            gap = np.clip(strengths[i] - strengths[j], -3, 3)
            if_lost = min(won + outcome * weight, total) * scale
            if_won = min(total - won + (1 - outcome) * weight, total) * scale
            residual, upsets = residual - gap * own, upsets - np.sign(gap) * own
            below += abs(gap) * (if_won if gap > 0 else if_lost)
            above += abs(gap) * (if_lost if gap > 0 else if_won)
        sides = [(1, below), (-1, above)]
        stakes = [
            sign * min(stake, scan.BOARD_MAX_LOSS / worst) for stake in scan.BOARD_STAKES for sign, worst in sides
        ]
        assert reference.board_bets[scan.CUSUM] == pytest.approx(1 + np.array(stakes) * residual)
        assert distortion == pytest.approx(upsets * (length + 1) / 3 / math.comb(length, 2))
        checked += UNRANKED in levels
    assert checked > 10


@pytest.mark.parametrize(("items", "length"), [(2, 2), (10, 2), (100, 2), (8, 4)])
def test_the_setting_bounds_the_false_alert_rate_at_any_size(items, length):
    rows = streams.draw("steady", 0, items, 200_000, length)
    assert len(drift_runs.alerts_of(rows, ["drift.events_between_false_alerts=10000"])) <= 200_000 / 10_000


@pytest.mark.parametrize("chance", [0.5, 0.7, 0.95])
@pytest.mark.parametrize("meetings", [1, 3, 8, 30])
def test_every_bet_is_fair_on_average_over_the_records_that_a_pair_may_have(meetings, chance):
    mean_factors = 0.0
    for wins, wins_now in product(range(meetings + 1), (0, 1)):
        reference = Reference()
        reference.grow(2)
        reference.history.merge(np.array([[0, 1]], np.int32), np.array([[meetings, meetings, wins]], float))
        reference.strengths[:, scan.STRENGTH] = 1, -1
        reference.strengths[:, scan.INFORMATION] = 1000
        reference.scan(streams.as_batch(np.array([[0, 1] if wins_now else [1, 0]])).events, 1, math.inf)
        all_wins = wins + wins_now
        probability = math.comb(meetings, wins) * chance**all_wins * (1 - chance) ** (meetings + 1 - all_wins)
        mean_factors += probability * np.r_[reference.board_bets[scan.CUSUM], reference.item_bets[0, scan.CUSUM]]
    assert mean_factors == pytest.approx(1)


def test_items_raise_no_more_than_their_share_of_false_alarms_while_pairs_have_short_records():
    """In a stream of pairs the bets on items get a quarter of the income."""
    boards, events, threshold = [(300, 0.3), (400, 1.0), (500, 1.5)], 1_500_000, 30_000
    alarms = [
        alarm for items, spread in boards for alarm in long_lives.false_alarms(0, items, spread, events, threshold)
    ]
    assert 0 < len(alarms) - alarms.count(scan.BOARD) <= len(boards) * events / threshold / 4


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
    vars(former)["_bank"] = vars(former).pop("_bets").T
    resumed = pickle.loads(pickle.dumps(former))
    while not detector.drift_detected:
        detector.update(0.5)
        resumed.update(0.5)
        assert resumed.drift_detected == detector.drift_detected
    assert resumed.change_start == 50


def test_the_stored_keys_stay_as_they_were():
    assert list(Reference().save()) == ["pairs", "compass", "scales", "board_bank", "item_banks", "ratings"]


def test_strengths_load_from_the_former_five_columns_but_from_no_other_number():
    reference, loaded = Reference(), Reference()
    reference.grow(5)
    reference.scan(streams.as_batch(streams.draw("steady", 0, 5, 200, 2)).events, 0, math.inf)
    loaded.load(Saved(reference.save() | {"compass": np.c_[reference.strengths, np.ones(5)]}), 5)
    assert loaded.strengths.tolist() == reference.strengths.tolist()
    with pytest.raises(BadStateError, match="number of columns"):
        loaded.load(Saved(reference.save() | {"compass": reference.strengths[:, :1]}), 5)
