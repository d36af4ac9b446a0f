"""The three steps that move a board's ratings: games, a new steady fit, and the jumps that an alert found."""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from streamer.config.settings import EstimateSettings
from streamer.engine.events import GONE, UNRANKED, Events
from streamer.engine.events.comparisons import comparisons_of
from streamer.maths.arrays import Floats, Ints
from streamer.maths.logistic import sigmoid
from streamer.maths.moving import filters, pace
from streamer.maths.moving.ratings import Anchor, Jumps, Ratings
from streamer.maths.pairs import OVERLAP, Pairs
from streamer.maths.steady.fit import fit_steady

# A filter takes one step for an event, and a longer step would overshoot.
_MOST_GAMES_IN_EVENT = 4.0
# The prior variance of a jump, in log-odds.
_JUMP_VARIANCE = 4.0
# The detector dates a change where it looks largest, so the games since then say less than they seem to.
_SELECTION_INFLATION = 2.0
_MOST_COMPARISONS, _NEWTON_STEPS = 200_000, 12


class Alerted(NamedTuple):
    movers: Ints
    since_change: Events
    """Up to the alert, and without those that were undone."""

    def without(self, age: int) -> "Alerted":
        """The event that was so far back at the alert is left out."""
        rows = np.arange(len(self.since_change))
        return Alerted(self.movers, self.since_change.take(rows[rows != len(rows) - age]))


def start(anchor: Anchor, events: int, past: Events | None) -> Ratings:
    """Without `past`, the last of the board's `events`, all items count as just seen."""
    ratings = Ratings.starting_from(anchor)
    if past is None:
        ratings.board_pace["events"] = ratings.item_pace["last_event"] = events
        ratings.item_pace["last_time"] = pace.NEVER
    else:
        past = past.take(np.flatnonzero(np.minimum.reduceat(past.items, past.starts[:-1]) != GONE))
        ratings.make_room(int(past.items.max(initial=0)) + 1)
        _advance_pace(ratings, past, np.ones(len(past)))
    games = ratings.item_pace["games"][: len(anchor.games)]
    games[:] = np.maximum(games, anchor.games)
    return ratings


def take(ratings: Ratings, step: Anchor | Alerted) -> None:
    if isinstance(step, Anchor):
        ratings.follow(step)
    else:
        ratings.catch_up(_jumps_of(ratings, step.movers, step.since_change))


def learn(ratings: Ratings, events: Events, shares: Floats) -> None:
    """`shares` has a factor on each event's weight, which is below 1 in one voter's burst."""
    if not len(events):
        return
    ratings.make_room(int(events.items.max()) + 1)
    control_weights = _in_games(events.weights, ratings.unit)
    weights = control_weights * shares
    paced = _advance_pace(ratings, events, weights)
    games = filters.Games(
        starts=events.starts,
        items=events.items,
        levels=events.levels,
        unranked_level=UNRANKED,
        sides=events.sides.astype(np.float64) * ratings.side_trust,
        control_weights=control_weights,
        weights=weights * paced.timeliness,
        steps=paced.steps,
        games=paced.games,
        fewest_games=paced.fewest_games,
    )
    filters.learn(ratings.board_filters, ratings.item_filters, games[:])


def anchor_of(pairs: Pairs, settings: EstimateSettings) -> Anchor | None:
    """None if there is nothing to fit."""
    if not len(pairs.ends):
        return None
    items = np.flatnonzero(pairs.compared())
    counts, _ = pairs.among(items)
    # A filter cannot take a hundred games in one step, so an event of the usual weight counts as one game.
    steady = fit_steady(counts.frozen(), settings.prior or 0.0, by_importance=True, sided=True)
    unit = steady.unit
    if settings.weights == "count":
        unit = max(unit, min(counts.counts.max(), 1.0))
    # The comparisons of a ranking vary together, so they say less than the fit takes them to.
    overlap = float(counts.sums[:, OVERLAP].sum() / counts.counts.sum())
    ridge = float(steady.fit.prior.ridge)
    information = ridge + (steady.fit.information - ridge).clip(0) / overlap
    # The board may already have numbered the items of later events.
    size = items.item(-1) + 1
    strengths, variances = np.zeros(size), np.zeros(size)
    strengths[items], variances[items] = steady.fit.strengths, 1 / information
    games = np.bincount(pairs.ends.ravel(), pairs.counts.repeat(2) / (unit * overlap), size)
    return Anchor(
        strengths=strengths,
        variances=variances,
        games=games.astype(np.float64),
        newcomer_variance=1 / ridge,
        advantage=float(steady.fit.advantage),
        side_trust=float(steady.side_trust),
        unit=float(unit),
    )


def _in_games(weights: Floats, unit: float) -> Floats:
    return np.minimum(weights, _MOST_GAMES_IN_EVENT * unit) / unit


def _advance_pace(ratings: Ratings, events: Events, weights: Floats) -> pace.Paced:
    board, items = ratings.board_pace, ratings.item_pace
    return pace.Paced(*pace.advance(board, items, events.starts, events.items, weights, events.times, events.continues))


def _jumps_of(ratings: Ratings, movers: Ints, since_change: Events) -> Jumps:
    """For each filter, the movers' strengths from the games since the change. All other items stay where they are."""
    timeliness = pace.timeliness_of_last(ratings.board_pace, since_change.times, len(since_change.items))
    weights = _in_games(since_change.weights, ratings.unit) * timeliness * 3 / (since_change.lengths + 1)
    comparisons = comparisons_of(replace(since_change, weights=weights), _MOST_COMPARISONS)
    weights = comparisons.weights
    ratings.make_room(int(since_change.items.max(initial=movers.max())) + 1)
    means = ratings.item_filters["means"].copy()
    before = means[movers]
    advantages = ratings.side_trust * ratings.board_filters[0]["coefficients"][:, filters.SIDE_TERM]
    rows_of = [np.flatnonzero((comparisons.first == mover) | (comparisons.second == mover)) for mover in movers]
    information = np.empty_like(before)
    for _ in range(_NEWTON_STEPS):
        for index, (mover, rows) in enumerate(zip(movers, rows_of, strict=True)):
            first, second = comparisons.first[rows], comparisons.second[rows]
            gaps = means[first] - means[second] + comparisons.sides[rows, None] * advantages
            chances = sigmoid(gaps)
            signed_weights = np.where(first == mover, weights[rows], -weights[rows])
            gradient = (signed_weights[:, None] * (comparisons.outcomes[rows, None] - chances)).sum(axis=0)
            gradient -= (means[mover] - before[index]) / _JUMP_VARIANCE
            information[index] = (weights[rows, None] * chances * (1 - chances)).sum(axis=0) + 1 / _JUMP_VARIANCE
            means[mover] += (gradient / information[index]).clip(-1, 1)
    return Jumps(movers, means[movers], np.minimum(_SELECTION_INFLATION / information, _JUMP_VARIANCE))
