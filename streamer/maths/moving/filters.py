"""Gaussian filters of each item's strength, the blend that weighs them, and the evidence that strengths move.

Each filter is Glicko with another idea of how strengths drift. The *blend* is a logistic regression on the filters'
predictions, learned one comparison at a time. The *control* is the same for filters that know no change, and the
evidence is by how much the blend predicts better than it. All figures are in log-odds.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled, inlined
from streamer.maths.moving.pace import Records

FILTERS = 7
# The first three have no drift. The control has two of them, and the blend has all from the third on.
ALL_TIME = 0  # It is set to the steady fit whenever that is renewed.
_UNFITTED = 1  # It never is, so it can learn what that fit's prior overlooks.
SINCE_ALERT = 2  # As the first, except that an item that an alert names starts anew.
FIRST_VARIANCES = (1.0, 0.3, 1.0, 0.15, 3.0, 0.6, 0.6)
# In each step, a strength gains this variance, and loses this share of its distance from the board's mean.
_DRIFTS = (0.0, 0.0, 0.0, 0.003, 0.01, 0.05, 0.0)
_REVERSIONS = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1 / 30)

COVARIATES = 2
# The first is 1 for side a. The second is 1 for a newcomer, and falls to a half in `NOVELTY_GAMES`.
SIDE_TERM, NOVELTY_TERM = 0, 1
NOVELTY_GAMES = 10.0
_FIRST_COEFFICIENT_VARIANCES = (0.25, 0.1)
_COEFFICIENT_DRIFT = 1e-7
_POOL_GAMES = 1000.0
# With each comparison, the blend's weights gain this share of their first covariance.
_WEIGHT_DRIFT = 3e-5
# On a steady board the sensitivity scatters around zero, and should be free to.
_LEAST_SENSITIVITY = -0.02
# Where only near equals meet, gaps predict little and the weights shrink. Strengths must not shrink with them.
_LEAST_TOTAL_WEIGHT = 0.7

# In nats. A board is moving from when its evidence passes the second, until it is down to the first.
# It is clearly moving from the third, until it is down to the second.
_STEADY_EVIDENCE, MOVING_EVIDENCE, _CLEAR_EVIDENCE = 1.5, 5.0, 12.0
# On a steady board the blend can gain by a better prior alone, in proportion to the variance of the all-time gap.
# So this share of that variance is no evidence.
_ALLOWANCE, _MOST_ALLOWED_VARIANCE = 0.015, 2.0
# While there is no evidence, the events of items with more games than this are sampled, down to this share.
_GAMES_IN_FULL, _LEAST_SAMPLED_SHARE = 1000.0, 1 / 16
# In a longer ranking, an item is compared with a sample of about so many others.
_MOST_RIVALS = 24
_LONGEST_SERIES = 8
_GOLDEN_RATIO = 0.6180339887498949

ITEM_FILTERS = np.dtype(
    [
        ("means", "f8", FILTERS),
        ("variances", "f8", FILTERS),
        ("was_named", "f8"),
        ("last_pair", "f8"),  # The event of its last pair. It is negative if the item lost the first of that series.
    ]
)
BOARD_FILTERS = np.dtype(
    [
        ("events", "f8"),  # Those that were sampled.
        ("phase", "f8"),  # An evenly spread sequence in [0, 1), which chooses the samples.
        ("pools", "f8", FILTERS),  # The mean strength in recent games, at which a newcomer starts.
        ("first_variances", "f8", FILTERS),
        ("coefficients", "f8", (FILTERS, COVARIATES)),
        ("coefficient_variances", "f8", (FILTERS, COVARIATES)),
        ("weights", "f8", FILTERS),
        ("weight_covariance", "f8", (FILTERS, FILTERS)),
        ("series_length", "f8"),  # The events in a row that the last pair has had.
        ("series_gaps", "f8", FILTERS),  # The differences of its means before the first of them.
        ("evidence", "f8"),  # By how much the blend has predicted better than the control, lately.
        ("is_moving", "f8"),
        ("is_clearly_moving", "f8"),
    ]
)


def _first_weight_covariance(count: int) -> Floats:
    """Weights may shift from one filter to another far more than their sum may change."""
    return 0.1 * (np.eye(count) - 1 / count) + 0.05 / count**2


_BLENDED = FILTERS - SINCE_ALERT
_FIRST_WEIGHT_COVARIANCE = np.zeros((FILTERS, FILTERS))
_FIRST_WEIGHT_COVARIANCE[:SINCE_ALERT, :SINCE_ALERT] = _first_weight_covariance(SINCE_ALERT)
_FIRST_WEIGHT_COVARIANCE[SINCE_ALERT:, SINCE_ALERT:] = _first_weight_covariance(_BLENDED)


class Games(NamedTuple):
    """Events, as the filters take them. Event e has the places from `starts[e]` up to `starts[e + 1]`, best first."""

    starts: Ints
    items: Ints
    levels: Ints
    unranked_level: int
    sides: Floats
    control_weights: Floats
    """Each event's weight, in games."""
    weights: Floats
    """The same for the blend's filters: less for an event that is late, or in one voter's burst."""
    steps: Floats
    games: Floats
    fewest_games: Floats
    """The last three are as in `Paced`."""


class _Scratch(NamedTuple):
    gradients: Floats
    """For each place of the event, and each filter."""
    curvatures: Floats
    weights: Floats
    """The blend's, as they were before the event. One comparison of a ranking must not help to predict the next."""
    gaps: Floats
    """For each filter, the log-odds that the first item of the comparison wins."""
    variances: Floats
    gains: Floats


def new_board_filters() -> Records:
    board = np.zeros(1, BOARD_FILTERS)
    board["first_variances"] = FIRST_VARIANCES
    board["coefficient_variances"] = _FIRST_COEFFICIENT_VARIANCES
    board["weights"] = [1 / SINCE_ALERT] * SINCE_ALERT + [1 / _BLENDED] * _BLENDED
    board["weight_covariance"] = _FIRST_WEIGHT_COVARIANCE
    return board


@compiled
def learn(boards: Records, items: Records, fields: tuple[Any, ...]) -> None:
    """`fields` are those of `Games`."""
    games, longest = Games(*fields), 0
    for event in range(len(games.weights)):
        longest = max(longest, games.starts[event + 1] - games.starts[event])
    sums = np.zeros((2, longest, FILTERS))
    scratch = _Scratch(sums[0], sums[1], np.empty(FILTERS), np.empty(FILTERS), np.empty(FILTERS), np.empty(FILTERS))
    _learn_sample(boards[0], items, games, scratch)


@compiled
def blend(boards: Records, items: Records, steps: Floats, games: Floats) -> tuple[Floats, Floats]:
    """Each item's strength and its variance, after so many more `steps`."""
    board = boards[0]
    strengths, variances = np.zeros(len(items)), np.empty(len(items))
    weights = board["weights"].copy()
    total = 0.0
    for each in range(SINCE_ALERT, FILTERS):
        total += weights[each]
    weights[SINCE_ALERT] += max(_LEAST_TOTAL_WEIGHT - total, 0.0)
    aged = items.copy()
    for index in range(len(aged)):
        item = aged[index]
        _age(board, item, steps[index])
        for each in range(SINCE_ALERT, FILTERS):
            novelty = board["coefficients"][each, NOVELTY_TERM] * _novelty(games[index])
            strengths[index] += weights[each] * (item["means"][each] + novelty)
        variances[index] = _blended_variance(weights, board["weight_covariance"], item["variances"])
    return strengths, variances


@inlined
def _blended_variance(weights: Floats, weight_covariance: Floats, variances: Floats) -> float:
    """A rating that predicts best moves with a result in proportion to its variance, so its sensitivity is that.

    Noise in the weights blurs the sensitivity. So it is taken half a standard error lower, and the variance is at
    least the geometric mean under the positive weights.
    """
    noise = log_variance = positive_weight = 0.0
    for each in range(SINCE_ALERT, FILTERS):
        noise += variances[each] * _sensitivity(weight_covariance[each], variances)
        log_variance += max(weights[each], 1e-9) * math.log(variances[each])
        positive_weight += max(weights[each], 1e-9)
    sensitivity = _sensitivity(weights, variances)
    return max(sensitivity - math.sqrt(max(noise, 0.0)) / 2, math.exp(log_variance / positive_weight))


@inlined
def _learn_sample(board: Any, items: Records, games: Games, scratch: _Scratch) -> None:
    for event in range(len(games.weights)):
        phase = board["phase"] + _GOLDEN_RATIO
        phase -= math.floor(phase)
        board["phase"] = phase
        is_sampled = phase < _LEAST_SAMPLED_SHARE or phase * games.fewest_games[event] < _GAMES_IN_FULL
        if is_sampled or board["evidence"] > _STEADY_EVIDENCE:
            _learn_event(board, items, games, event, scratch)


@inlined
def _learn_event(board: Any, items: Records, games: Games, event: int, scratch: _Scratch) -> None:
    start, stop = games.starts[event], games.starts[event + 1]
    board["events"] += 1
    for each in range(FILTERS):
        scratch.weights[each] = board["weights"][each]
    for place in range(start, stop):
        _age(board, items[games.items[place]], games.steps[place])

    # The comparisons of a ranking vary together, so each says less than a pair does.
    stride = (stop - start - 1) // _MOST_RIVALS + 1
    share = 3 / (stop - start + 1) * stride
    gain = 0.0
    for first in range(start, stop - 1):
        if games.levels[first] == games.unranked_level:
            break
        offset = (int(board["events"]) + first - start) % stride
        for second in range(first + 1 + offset, stop, stride):
            _compare(board, items, games, event, first, second, share, scratch)
            if stop - start == 2:
                _look_past_series(board, items[games.items[first]], items[games.items[second]], scratch.gaps)
            outcome = 0.5 if games.levels[first] == games.levels[second] else 1.0
            weight = share * min(games.weights[event], 1.0)
            control_loss = _learn_weights(board, 0, SINCE_ALERT, outcome, weight, scratch)
            blend_loss = _learn_weights(board, SINCE_ALERT, FILTERS, outcome, weight, scratch)
            _keep_following(board, scratch)
            gain += weight * _evidence_of(control_loss - blend_loss, scratch)

    for place in range(start, stop):
        _update(board, items[games.items[place]], scratch.gradients[place - start], scratch.curvatures[place - start])
    _add_evidence(board, gain)


@inlined
def _age(board: Any, item: Any, steps: float) -> None:
    means, variances = item["means"], item["variances"]
    is_new = variances[ALL_TIME] == 0
    for each in range(FILTERS):
        if is_new:
            means[each] = 0.0 if _REVERSIONS[each] else board["pools"][each]
            variances[each] = board["first_variances"][each]
        elif _REVERSIONS[each]:
            kept = 1 / (1 + _REVERSIONS[each] * steps)
            means[each] *= kept
            variances[each] = kept * kept * variances[each] + (1 - kept * kept) * FIRST_VARIANCES[each]
        else:
            variances[each] += _DRIFTS[each] * steps


@inlined
def _compare(
    board: Any, items: Records, games: Games, event: int, first: int, second: int, share: float, scratch: _Scratch
) -> None:
    """Each filter predicts the comparison of two places, learns its coefficients, and notes what the items learn."""
    winner, loser = items[games.items[first]], items[games.items[second]]
    outcome = 0.5 if games.levels[first] == games.levels[second] else 1.0
    covariates = games.sides[event], _novelty(games.games[first]) - _novelty(games.games[second])
    coefficients, coefficient_variances = board["coefficients"], board["coefficient_variances"]
    start = games.starts[event]
    for each in range(FILTERS):
        gap = winner["means"][each] - loser["means"][each]
        variance = winner["variances"][each] + loser["variances"][each]
        scratch.variances[each] = variance
        for term in range(COVARIATES):
            gap += covariates[term] * coefficients[each, term]
            variance += covariates[term] * covariates[term] * coefficient_variances[each, term]
        scratch.gaps[each] = gap

        moderation = _moderation(variance)
        chance = _sigmoid(moderation * gap)
        weight = share * (games.control_weights[event] if each < SINCE_ALERT else games.weights[event])
        gradient = weight * moderation * (outcome - chance)
        curvature = weight * moderation * moderation * chance * (1 - chance)
        scratch.gradients[first - start, each] += gradient
        scratch.gradients[second - start, each] -= gradient
        scratch.curvatures[first - start, each] += curvature
        scratch.curvatures[second - start, each] += curvature
        for term in range(COVARIATES):
            covariance = covariates[term] * coefficient_variances[each, term]
            coefficients[each, term] += covariance * gradient
            coefficient_variances[each, term] /= 1 + covariates[term] * covariance * curvature
            coefficient_variances[each, term] += _COEFFICIENT_DRIFT


@inlined
def _look_past_series(board: Any, winner: Any, loser: Any, gaps: Floats) -> None:
    """Where one pair meets several times in a row, sets `gaps` back to what was known before the first time.

    Such results are alike, or alternate, for reasons of their own. Predicting them from each other is no use to a list.
    """
    is_rematch = winner["last_pair"] == -loser["last_pair"] and abs(winner["last_pair"]) == board["events"] - 1
    goes_on = is_rematch and 0 < board["series_length"] < _LONGEST_SERIES
    sign = -1.0 if goes_on and winner["last_pair"] < 0 else 1.0
    for each in range(FILTERS):
        difference = winner["means"][each] - loser["means"][each]
        if goes_on:
            gaps[each] += sign * board["series_gaps"][each] - difference
        else:
            board["series_gaps"][each] = difference
    board["series_length"] = board["series_length"] + 1 if goes_on else 1.0
    winner["last_pair"] = sign * board["events"]
    loser["last_pair"] = -sign * board["events"]


@inlined
def _learn_weights(board: Any, start: int, stop: int, outcome: float, weight: float, scratch: _Scratch) -> float:
    """One step of an extended Kalman filter, for the filters from `start` up to `stop`. Returns their log loss."""
    gaps, gains = scratch.gaps, scratch.gains
    weights, covariance = board["weights"], board["weight_covariance"]
    predicted = fitted = gap_variance = weight_variance = 0.0
    for each in range(start, stop):
        predicted += scratch.weights[each] * gaps[each]
        fitted += weights[each] * gaps[each]
        gap_variance += scratch.weights[each] * scratch.variances[each]
        gains[each] = 0.0
        for other in range(start, stop):
            gains[each] += covariance[each, other] * gaps[other]
        weight_variance += gaps[each] * gains[each]

    moderation = _moderation(max(gap_variance, 0.0))
    chance = _sigmoid(moderation * fitted)
    gradient = weight * moderation * (outcome - chance)
    curvature = weight * moderation * moderation * chance * (1 - chance)
    damping = 1 / (1 + curvature * weight_variance)
    for each in range(start, stop):
        weights[each] += damping * gradient * gains[each]
        for other in range(start, stop):
            covariance[each, other] -= damping * curvature * (gains[each] * gains[other])
            covariance[each, other] += weight * _WEIGHT_DRIFT * _FIRST_WEIGHT_COVARIANCE[each, other]
    return _log_loss(moderation * predicted, outcome)


@inlined
def _keep_following(board: Any, scratch: _Scratch) -> None:
    """Moves the blend's weights back, by the least that it can, if they have come to go against the last results.

    They would on a log that repeats a fixed pattern, and the list would then be worse than one without drift.
    """
    weights, covariance = board["weights"], board["weight_covariance"]
    variances, gains = scratch.variances, scratch.gains
    shortfall = _LEAST_SENSITIVITY - _sensitivity(weights, variances)
    if shortfall <= 0:
        return
    for each in range(SINCE_ALERT, FILTERS):
        gains[each] = _sensitivity(covariance[each], variances)
    step = shortfall / _sensitivity(gains, variances)
    for each in range(SINCE_ALERT, FILTERS):
        weights[each] += step * gains[each]


@inlined
def _sensitivity(weights: Floats, variances: Floats) -> float:
    """How far a blend moves with one result, since each filter moves in proportion to its variance."""
    total = 0.0
    for each in range(SINCE_ALERT, FILTERS):
        total += weights[each] * variances[each]
    return total


@inlined
def _update(board: Any, item: Any, gradients: Floats, curvatures: Floats) -> None:
    """A Newton step on what the event said of one item. It empties the sums for the next event."""
    means, variances, pools = item["means"], item["variances"], board["pools"]
    share_of_pool = 1 / min(2 * board["events"], _POOL_GAMES)
    for each in range(FILTERS):
        variances[each] /= 1 + variances[each] * curvatures[each]
        means[each] += variances[each] * gradients[each]
        pools[each] += share_of_pool * (means[each] - pools[each])
        gradients[each] = curvatures[each] = 0.0


@inlined
def _evidence_of(gain: float, scratch: _Scratch) -> float:
    """A blend that goes against the last results has found a cycle in the log, and no movement."""
    if _sensitivity(scratch.weights, scratch.variances) < 0:
        return 0.0
    return gain - _ALLOWANCE * min(float(scratch.variances[ALL_TIME]), _MOST_ALLOWED_VARIANCE)


@inlined
def _add_evidence(board: Any, gain: float) -> None:
    """A cumulative sum test. Its evidence fades, so that most of it is from the last quarter of the events."""
    evidence = max(board["evidence"] * board["events"] / (board["events"] + 3) + gain, 0.0)
    board["evidence"] = evidence
    board["is_moving"] = evidence > (_STEADY_EVIDENCE if board["is_moving"] else MOVING_EVIDENCE)
    board["is_clearly_moving"] = evidence > (MOVING_EVIDENCE if board["is_clearly_moving"] else _CLEAR_EVIDENCE)


@inlined
def _novelty(games: float) -> float:
    return 1 / (1 + games / NOVELTY_GAMES)


@inlined
def _moderation(variance: float) -> float:
    """The factor on a gap that averages its chance over its error, by the probit approximation."""
    return 1 / math.sqrt(1 + math.pi / 8 * variance)


@inlined
def _sigmoid(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


@inlined
def _log_loss(log_odds: float, outcome: float) -> float:
    return max(log_odds, 0.0) - outcome * log_odds + math.log1p(math.exp(-abs(log_odds)))
