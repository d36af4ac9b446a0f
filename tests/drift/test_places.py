"""An alert claims no place that its evidence does not support."""

import random

import msgspec
import numpy as np
import pytest

from streamer.engine.drift import places
from streamer.engine.drift.alerts import describe
from streamer.engine.drift.diagnosis import Diagnosis
from streamer.engine.drift.timeline import Timeline
from streamer.engine.events import UNRANKED, Batch, Event
from streamer.engine.messages import DistortionChange, Mover
from tests.drift.known_places import Board, cases, holds
from tests.support.helpers import alerts_in, messages_of, reversed_votes, votes


def league(count, names, seed=0, step=0.5):
    """Pairs drawn by lot, in which each name is weaker than the last by `step`."""
    draw = random.Random(seed)
    pairs = [sorted(draw.sample(range(len(names)), 2)) for _ in range(count)]
    pairs = [(i, j) if draw.random() < 1 / (1 + np.exp(step * (i - j))) else (j, i) for i, j in pairs]
    return [{"winner": names[i], "loser": names[j]} for i, j in pairs]


def first_mover(log, *flags):
    alert = alerts_in(messages_of(log, "recompute.every_events=1000000", *flags))[0]
    return alert["items"][0], alert["message"].partition(f"{alert['since_event']:,}, ")[2]


def test_the_intervals_hold_the_true_places_and_are_of_use():
    boards = Board(20, 10_000, 2), Board(20, 1500, 6)
    found = [case for board in boards for change in ("medium", "large") for case in cases(change, board, range(10))]
    movers = [case.mover for case in found]
    assert len(found) >= 36
    assert np.mean([holds(case.mover.old_position_interval, case.old_place) for case in found]) >= 0.9
    assert np.mean([holds(case.mover.new_position_interval, case.new_place) for case in found]) >= 0.9
    assert all(holds(each.old_position_interval, each.old_position) for each in movers)
    assert all(holds(each.new_position_interval, each.new_position) for each in movers)
    assert np.median([np.ptp(each.new_position_interval) for each in movers]) <= 5


def test_a_sharp_place_is_one_number():
    log = league(3000, "ab", step=2)
    assert first_mover(log + reversed_votes(log))[1].rstrip(".").endswith(("place 1 to 2", "place 2 to 1"))


def test_a_streak_against_the_weak_is_no_claim_to_the_top():
    names = [f"team-{number:02}" for number in range(30)]
    streak = [{"winner": names[-1], "loser": names[20 + at % 5]} for at in range(60)]
    mover, what = first_mover(league(20_000, names, step=0.2) + streak)
    assert (mover["item"], mover["direction"]) == (names[-1], "up")
    assert mover["new_position_interval"][1] >= 15
    assert mover["new_position"] > 1
    assert not what.endswith("to 1.")


def test_too_few_comparisons_give_no_place():
    log = league(5000, "abcdefgh") + [{"winner": "h", "loser": rival} for rival in "abcd" * 10]
    mover, what = first_mover(log, "tiers.min_comparisons=100")
    assert mover["new_position_interval"] == [1, 8]
    assert what.endswith("h wins more often (was place 8).")
    mover, what = first_mover(log, "tiers.min_comparisons=10000")
    assert mover["old_position_interval"] == [1, 8]
    assert what.endswith("h wins more often.")


@pytest.mark.parametrize("others", ["stuvwxyz", "xyz"])
def test_no_place_is_claimed_across_groups_that_never_met(others):
    log = league(500, others) + league(5000, "abcdefgh") + [{"winner": "h", "loser": rival} for rival in "abcd" * 10]
    mover, what = first_mover(log)
    assert mover["old_position_interval"] == mover["new_position_interval"] == [1, 8 + len(others)]
    assert what.endswith("h wins more often.")


def test_a_stray_pair_only_widens_the_places():
    log = league(4, "yz") + league(5000, "abcdefgh") + [{"winner": "h", "loser": rival} for rival in "abcd" * 10]
    assert first_mover(log)[0]["old_position_interval"] == [8, 10]


def test_a_large_board_takes_a_short_cut_to_the_same_places(monkeypatch):
    def movers():
        return [case.mover for case in cases("large", Board(60, 10_000, 2), range(2))]

    exact = movers()
    monkeypatch.setattr(places, "_SMOOTH_FROM", 0)
    for one, other in zip(exact, movers(), strict=True):
        assert np.allclose(one.old_position_interval, other.old_position_interval, atol=1)
        assert np.allclose(one.new_position_interval, other.new_position_interval, atol=1)


def test_a_whole_order_may_turn_round():
    (alert,) = alerts_in(messages_of(votes(5000, noise=0.5) + reversed_votes(votes(300, noise=0.5))))
    for mover in alert["items"]:
        assert holds(mover["new_position_interval"], 6 - int(mover["item"][-1]))


def test_a_record_skips_what_was_no_comparison():
    events = [("abc", (0, 1, 1)), ("ac", (0, 1)), ("cbad", (0, UNRANKED, UNRANKED, UNRANKED)), ("bd", (0, 1))]
    batch = Batch.of([Event("default", list(items), levels, 1.0, 0) for items, levels in events])
    timeline = Timeline(batch.events, np.array([0.75, 1, 0.6, 1]), 0.0).among(np.arange(3), 4)
    rows = list(zip(*timeline.results_of(1), strict=True))
    assert rows == [(0, 0, 0, 0.75), (0, 2, 0.5, 0.75), (1, 2, 0, 0.6)]


@pytest.mark.parametrize(
    ("direction", "old", "new", "words"),
    [
        ("down", [2, 2], [6, 6], "fell from place 2 to 6"),
        ("up", [45, 55], [1, 30], "rose from place 45-55 to 1-30"),
        ("down", [1, 3], [3, 9], "loses more often (was place 1-3, now 3-9)"),
        ("up", [1, 1], [1, 1], "wins more often (still place 1)"),
        ("up", [3, 3], [5, 6], "wins more often (was place 3, now 5-6)"),
        ("up", [49, 53], [1, 50], "wins more often (was place 49-53)"),
        ("up", [1, 60], [2, 4], "wins more often (now place 2-4)"),
        ("up", [1, 60], [1, 60], "wins more often"),
    ],
)
def test_the_sentence_says_what_the_intervals_support(direction, old, new, words):
    mover = Mover("birch", direction, old[0], new[0], old, new)
    assert describe(Diagnosis(DistortionChange(0, 0), [0], [mover], 0, 0, True, 60), "item") == f"birch {words}"


def test_a_released_mover_still_decodes():
    mover = msgspec.convert({"item": "birch", "direction": "up", "old_position": 2, "new_position": 1}, Mover)
    assert mover.old_position_interval is mover.new_position_interval is None
