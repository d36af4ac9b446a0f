"""Simulated boards whose strengths move, and what the current ratings make of them."""

import numpy as np
from scipy.special import expit

from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS
from tests.support.helpers import settings_of
from tests.support.matches import Matches, name_of, simulate

NO_SCHEDULE = "recompute.every_events=1e12"
START, HOUR = 1_600_000_000, 3600


def walk(seed, size, count, variance, advantage=0.0):
    """Each game moves its items' strengths by a normal step. Returns the matches and the last strengths."""
    draw = np.random.default_rng(seed)
    a = draw.integers(size, size=count)
    b = (a + draw.integers(1, size, size=count)) % size
    items, strengths = np.column_stack([a, b]).ravel(), 0.8 * draw.normal(size=size)
    steps, at_game = np.sqrt(variance) * draw.normal(size=2 * count), np.empty(2 * count)
    for item in range(size):
        own = items == item
        at_game[own] = strengths[item] + steps[own].cumsum()
        strengths[item] += steps[own].sum()
    won = draw.random(count) < expit(at_game[::2] - at_game[1::2] + advantage)
    return Matches(a, b, won * 1.0, np.ones(count)), strengths


def records_of(matches):
    """As a user would send them, an hour apart."""
    outcomes = {1.0: "a", 0.5: "tie", 0.0: "b"}
    return [
        {"a": name_of(a), "b": name_of(b), "outcome": outcomes[share], "ts": START + HOUR * row}
        for row, (a, b, share) in enumerate(zip(*(column.tolist() for column in matches[:3]), strict=True))
    ]


def update_with_detector(matches, *flags):
    engine = Engine(settings_of(NO_SCHEDULE, *flags))
    engine.process(matches.batch())
    return engine.boards["default"].update("end")


def coverage(seed, size, count, variance):
    """The share of the intervals that hold the true score: the current ones, or the steady ones if there are none."""
    matches, strengths = walk(seed, size, count, variance)
    update = update_with_detector(matches)
    truth = MEAN_SCORE + POINTS_PER_LOG_ODDS * (strengths - strengths.mean())
    intervals = {int(each.item): (each.current or each).score_interval for each in update.items}
    held = [low <= truth[item] <= high for item, (low, high) in intervals.items()]
    return np.mean(held), update.current is not None


def fall_of_leader(seed, size, steady, after):
    """Item 0 leads, and then falls to the middle. Returns the first alert's update, and the last update."""
    draw = np.random.default_rng(seed)
    strengths = np.linspace(1.5, -1.5, size)
    before = simulate(draw, strengths, steady)
    strengths[0] = 0.0
    matches = Matches(*map(np.concatenate, zip(before, simulate(draw, strengths, after), strict=True)))
    engine = Engine(settings_of(NO_SCHEDULE))
    alert, update, *_ = engine.process(matches.batch()).messages
    assert isinstance(alert, DriftAlert)
    assert isinstance(update, BucketUpdate)
    return update, engine.boards["default"].update("end")
