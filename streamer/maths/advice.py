"""Which pairs to ask about next, so that the order is learned from the fewest votes.

A vote teaches most where the two items could well be in the wrong order, and where their gap is uncertain. With a gap Δ
of variance u, and v the variance of the vote, a pair's utility is v · u · Φ(−|Δ| / √u). Pairs are drawn in proportion
to it, and not simply the best, so that many voters who ask at once do not all get the same few. One in ten is drawn
uniformly, which finds an item that its first few results have put in the wrong place.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from streamer.maths.arrays import Bools, Floats, Ints

_UNIFORM_SHARE = 0.1
# A board with more pairs than this is searched through a sample of them.
_CANDIDATES = 50_000


def advised_pairs(
    strengths: Floats, variances: Floats, groups: Ints, count: int, seed: int, idle: Bools | None = None
) -> Ints:
    """Up to `count` distinct pairs, for items in order of rank. Which of two comes first is drawn too.

    Where `groups` that never met exist, the first pair joins two of them. `idle` items are only drawn uniformly.
    """
    if len(strengths) < 2 or not count:
        return np.zeros((0, 2), dtype=np.int64)
    generator = np.random.Generator(np.random.PCG64(seed))
    first, second, log_weights = _candidates(len(strengths), max(_CANDIDATES, 4 * count), generator)
    count = min(count, len(first))

    # Nothing is known of the gap between two groups, so it is taken as 0, with 1 added to its variance.
    joins_groups = groups[first] != groups[second]
    gaps = np.where(joins_groups, 0.0, np.abs(strengths[first] - strengths[second]))
    gap_variances = np.maximum(variances[first] + variances[second], 1e-18)
    gap_variances[joins_groups] += 1
    # The two middle terms are log v, for v = σ(Δ) · σ(−Δ).
    log_utilities = (
        np.log(gap_variances) - gaps - 2 * np.log1p(np.exp(-gaps)) + log_ndtr(-gaps / np.sqrt(gap_variances))
    )
    if idle is not None:
        log_utilities[idle[first] | idle[second]] = -np.inf

    # The Gumbel-top-k trick: with this noise added to log weights, the largest keys are a draw without replacement.
    gumbel_noise = -np.log(-np.log1p(-generator.random((2, len(first)))) + 1e-300)
    utility_keys, uniform_keys = log_weights + gumbel_noise
    utility_keys += log_utilities
    is_uniform = generator.random(count) < _UNIFORM_SHARE
    if joins_groups.any():
        utility_keys[np.where(joins_groups, utility_keys, -np.inf).argmax()] = np.inf
        is_uniform[0] = False

    by_utility = iter(_largest(utility_keys, count).tolist())
    uniformly = iter(_largest(uniform_keys, count).tolist())
    chosen: dict[int, None] = {}
    for draws_uniformly in is_uniform.tolist():
        queue = uniformly if draws_uniformly else by_utility
        candidate = next(each for each in queue if each not in chosen)
        chosen[candidate] = None
    pairs = np.column_stack([first, second])[list(chosen)]
    return np.where(generator.random((count, 1)) < 0.5, pairs, pairs[:, ::-1])


def _candidates(size: int, most: int, generator: np.random.Generator) -> tuple[Ints, Ints, Floats]:
    """The first item, the second item and the log of the importance weight, of all pairs or of a sample of them."""
    if math.comb(size, 2) <= most:
        first, second = np.triu_indices(size, 1)
        return first, second, np.zeros(len(first))
    items = np.tile(np.arange(size), max(most // size, 2))
    # Distances in rank are log-uniform, so the chance of d is in proportion to log(1 + 1/d).
    distances = np.exp(generator.random(len(items)) * math.log(size / 2 + 1)).astype(np.int64)
    # They wrap round the end of the order, so that the last items have as many rivals as the first.
    rivals = (items + distances) % size
    keys = np.minimum(items, rivals) * size + np.maximum(items, rivals)
    keys, first_draws, draw_counts = np.unique(keys, return_index=True, return_counts=True)
    return keys // size, keys % size, np.log(draw_counts / np.log1p(1 / distances[first_draws]))


def _largest(keys: Floats, count: int) -> Ints:
    top = np.argpartition(-keys, count - 1)[:count]
    return np.asarray(top[np.argsort(-keys[top], kind="stable")])
