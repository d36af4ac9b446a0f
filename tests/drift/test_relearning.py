"""What the detector keeps and what it lets go: at an alert, and as time passes."""

import math

import numpy as np
import pytest

from streamer.config.settings import Settings
from streamer.engine.drift import scan
from streamer.engine.drift.diagnosis import Dependence, diagnose
from streamer.engine.drift.pair_history import PairHistory
from streamer.engine.drift.reference import Reference
from streamer.engine.drift.timeline import Timeline
from streamer.engine.events import GONE, NO_EVENTS, Events
from streamer.maths.pairs import Pairs
from tests.support import streams


def events_of(rows):
    return streams.as_batch(np.asarray(rows)).events


def reference_after(rows):
    reference = Reference()
    reference.grow(rows.max() + 1)
    reference.scan(events_of(rows), 0, math.inf)
    return reference


@pytest.mark.parametrize("forgotten", [1, 12])
def test_an_upset_counts_as_one_whether_or_not_the_past_was_forgotten(forgotten):
    """A ranking's comparisons weigh less than a pair, so the mean weight must be that of the records that remain."""
    reference = reference_after(np.tile(np.arange(12), (500, 1)))
    reference.forget(np.arange(12) >= 12 - forgotten)
    relearned = [[0, 1]] * 40 if forgotten == 12 else []
    residuals = reference.scan(events_of([*relearned, *[[1, 0]] * 3]), 500, math.inf).distortion_residuals
    assert 0.9 < residuals.max() <= 1


@pytest.mark.parametrize(("forgotten", "is_young"), [(1, False), (6, True)])
def test_a_board_that_was_learned_afresh_needs_more_evidence(forgotten, is_young):
    rows, threshold = streams.draw("steady", 0, 6, 21_000, 2), 1e7
    reference = reference_after(rows[:20_000])
    reference.forget(np.arange(6) < forgotten)
    reference.scan(events_of(rows[20_000:20_300]), 20_000, math.inf)
    # The weaker item wins every other event. One at a time, so that the wealth that was not enough is seen.
    later, most = np.where(np.arange(700)[:, None] % 2, rows[20_300:], np.sort(rows[20_300:])[:, ::-1]), 0.0
    for index, row in enumerate(later, 20_300):
        reference.item_bets[:] = 0.0
        if reference.scan(events_of([row]), index, threshold).raised_by == scan.BOARD:
            break
        most = max(most, reference.board_bets[scan.WEALTH].sum())
    assert index < 20_999
    assert (most > 1.5 * threshold) == is_young


def test_evidence_of_autocorrelation_fades_together_with_its_doubt():
    """So events that compare nothing leave the estimate as it is."""
    reference = reference_after(streams.draw("bursts", 0, 10, 20_000, 2))
    reference.scan(events_of(np.zeros((1000, 1), int)), 20_000, math.inf)
    estimate = reference.statistics[scan.AUTOCORRELATION]
    reference.scan(events_of(np.zeros((200_000, 1), int)), 21_000, math.inf)
    assert reference.statistics[scan.AUTOCORRELATION] == pytest.approx(estimate)
    assert estimate > 0.1


@pytest.mark.parametrize(("deviations", "is_steady"), [(0.5, True), (1.9, True), (2.1, False), (5, False)])
def test_the_rest_is_steady_up_to_two_standard_deviations_of_chi_squared(deviations, is_steady):
    """Item 50 falls. Of the others, each of one half gains a little on each of the other, too little to be named."""
    z = math.sqrt((50 + deviations * math.sqrt(2 * 50)) / 50)
    # Each pair meets 100 times before and since, so its difference is half its gain, with a variance of 12.5.
    gain = z * math.sqrt(49 * 12.5) / 25 * 2
    before = 50 * (1 - np.eye(51))
    after = before.copy()
    after[:25, 25:50] += gain
    after[25:50, :25] -= gain
    after[50, :50], after[:50, 50] = 20, 80
    names, timeline = list(map(streams.item_name, range(51))), Timeline(NO_EVENTS, np.zeros(0), 0.0)
    tables = Pairs.of_wins(before), Pairs.of_wins(after)
    diagnosis = diagnose(*tables, timeline, Dependence(1, 1), names, 50, Settings(), is_large=False)
    assert [mover.item for mover in diagnosis.movers] == ["item-050"]
    assert diagnosis.rest_is_steady == is_steady


def test_an_event_that_is_longer_than_its_board_has_become_is_taken_back_in_bounds():
    history, length = PairHistory(), 60
    items = np.array([0, *[GONE] * (length - 2), 2])
    events = Events(np.array([0, length]), items, np.arange(length), np.ones(1), np.zeros(1, int), np.zeros(1, int))
    [(_, _, rows)] = history.located(events)
    assert len(rows) >= math.comb(length, 2)
    history.add(events, np.ones(1))
    assert history.pairs(3, 1.0).ends.tolist() == [[0, 2]]
