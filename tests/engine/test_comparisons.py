"""The comparisons of events against a naive definition, and each loop that walks events itself against them."""

import math
import random
from itertools import combinations

import numpy as np
import pytest

from streamer.engine.counts import pair_rows
from streamer.engine.counts.tables import PairTable
from streamer.engine.drift.pair_history import PairHistory
from streamer.engine.events import GONE, UNRANKED, Batch, Event, comparisons
from streamer.engine.events.comparisons import (
    TIE,
    WIN,
    comparisons_in_parts,
    comparisons_of,
    comparisons_of_item,
    comparisons_of_one,
)
from streamer.engine.voters.records import _compare
from streamer.maths import pairs

LENGTHS = pytest.mark.parametrize("lengths", [(2,), (1, 2, 3, 5), (40,)], ids=["pairs", "mixed", "long"])


def log_of(lengths):
    """With ties, unranked items, weights, and sides on pairs."""
    draw, log = random.Random(0), []
    for _ in range(60):
        length = draw.choice(lengths)
        levels = sorted(draw.choice([*range(length), UNRANKED]) for _ in range(length))
        side = draw.choice([-1, 0, 1]) if length == 2 else 0
        items = [str(item) for item in draw.sample(range(50), length)]
        log.append(Event("default", items, levels, draw.choice([1.0, 0.25, 3.0]), 0, side=side))
    return log


def events_of(log):
    """Items keep their numbers, but every seventh is gone."""
    batch = Batch.of(log)
    return batch.events.renumbered(np.array([int(name) if int(name) % 7 else GONE for name in batch.item_names]))


def rows_of(found):
    return list(zip(*(column.tolist() for column in found), strict=True))


def wins_of(found, size, weights):
    wins = np.zeros((size, size))
    np.add.at(wins, (found.first, found.second), weights * found.outcomes)
    np.add.at(wins, (found.second, found.first), weights * (1 - found.outcomes))
    return wins


def wins_in(table, size):
    wins = np.zeros((size, size))
    first, second = table.ends.T
    wins[first, second], wins[second, first] = table.sums[:, pairs.FIRST_WINS], table.sums[:, pairs.SECOND_WINS]
    return wins


@LENGTHS
def test_rows_are_every_two_items_of_an_event_unless_both_are_unranked_or_one_is_gone(lengths):
    log, expected = log_of(lengths), []
    for row, event in enumerate(log):
        places = zip(event.items, event.levels, strict=True)
        own = [
            (first, second, TIE if first_level == second_level else WIN)
            for (first, first_level), (second, second_level) in combinations(places, 2)
            if (first_level, second_level) != (UNRANKED, UNRANKED)
        ]
        assert comparisons_of_one(event) == own
        for first, second, outcome in own:
            if int(first) % 7 and int(second) % 7:
                expected.append((int(first), int(second), event.side, outcome, event.weight, row))
    assert rows_of(comparisons_of(events_of(log))) == expected


@LENGTHS
def test_parts_have_the_same_rows(lengths, monkeypatch):
    monkeypatch.setattr(comparisons, "_ROWS_PER_PART", 7)
    events, done, rows = events_of(log_of(lengths)), 0, []
    for part, found in comparisons_in_parts(events):
        assert len(part) == 1 or len(found.first) <= 7
        rows += rows_of(found._replace(event_rows=found.event_rows + done))
        done += len(part)
    assert rows == rows_of(comparisons_of(events))


@LENGTHS
def test_an_items_rows_are_turned_so_that_it_is_first(lengths):
    events = events_of(log_of(lengths))
    for item in range(50):
        expected = []
        for first, second, side, outcome, weight, row in rows_of(comparisons_of(events)):
            if first == item:
                expected.append((first, second, side, outcome, weight, row))
            elif second == item:
                expected.append((second, first, -side, 1 - outcome, weight, row))
        assert rows_of(comparisons_of_item(events, item)) == expected


@LENGTHS
def test_the_counts_are_sums_over_the_rows(lengths):
    events, table = events_of(log_of(lengths)), PairTable()
    table.add(events, events.weights)
    found, counted = comparisons_of(events), table.pairs(50)
    assert np.array_equal(wins_in(counted, 50), wins_of(found, 50, found.weights))
    is_tie, is_in_order = found.outcomes == TIE, np.sign(found.second - found.first)
    terms = {
        pairs.TIES: found.weights * is_tie,
        pairs.SQUARES: found.weights**2,
        pairs.FIRST_AT_HOME: found.weights * (found.sides * is_in_order > 0),
        pairs.SECOND_AT_HOME: found.weights * (found.sides * is_in_order < 0),
        pairs.HOME_LEAD: found.weights * found.sides * ~is_tie,
    }
    for column, term in terms.items():
        sums = np.zeros((50, 50))
        np.add.at(sums, (np.minimum(found.first, found.second), np.maximum(found.first, found.second)), term)
        assert np.array_equal(counted.sums[:, column], sums[tuple(counted.ends.T)]), column


@LENGTHS
@pytest.mark.parametrize("direct", [0, 50, 2000])
def test_the_detectors_history_is_sums_over_the_rows(lengths, direct, monkeypatch):
    monkeypatch.setattr(pair_rows, "_MOST_DIRECT_SLOTS", direct)
    events, history = events_of(log_of(lengths)), PairHistory()
    history.add(events, np.ones(len(events)))
    assert wins_in(history.pairs(50, 1.0), 50) == pytest.approx(wins_of(comparisons_of(events), 50, 1.0))


@LENGTHS
def test_a_voters_residuals_are_sums_over_the_rows(lengths):
    events = Batch.of(log_of(lengths)).events
    odds = np.exp(np.random.default_rng(0).normal(size=50))
    for row in range(len(events)):
        event = events.between(row, row + 1)
        found, length = comparisons_of(event), len(event.items)
        residuals, variances = np.empty(length), np.empty(length)
        *_, compared = _compare(event.levels, odds[event.items], 0, length, residuals, variances)
        surprises = found.outcomes - odds[found.first] / (odds[found.first] + odds[found.second])
        expected = np.bincount(found.first, surprises, 50) - np.bincount(found.second, surprises, 50)
        assert residuals == pytest.approx(expected[event.items])
        assert math.isclose(compared, len(found.first) * 3 / (length + 1))
