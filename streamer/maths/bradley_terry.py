"""A regularised Bradley-Terry fit, which speaks for the pairs that were seldom compared."""

import math

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled


def win_probabilities(strengths: Floats) -> Floats:
    # Clipped far beyond where a probability rounds to 0 or 1, so that nothing overflows.
    odds = np.exp(np.minimum(np.maximum(strengths, -350.0), 350.0))
    probabilities: Floats = odds[:, None] / (odds[:, None] + odds)
    return probabilities


def fit_strengths(wins: Floats, ridge: float) -> Floats:
    """The log-strengths s that maximise the likelihood of `wins`, less `ridge` · |s|² / 2.

    The penalty keeps unbeaten items finite, and centres groups that never met on one level.
    """
    size = len(wins)
    most_pairs = min(int(np.count_nonzero(wins)), size * (size - 1) // 2)
    vectors = np.zeros((7, size))
    _fit(wins, float(ridge), np.empty((most_pairs, 2), dtype=np.int64), np.empty((most_pairs, 3)), vectors)
    strengths: Floats = vectors[0].copy()
    return strengths


@compiled
def _fit(wins: Floats, ridge: float, ends: Ints, amounts: Floats, vectors: Floats) -> None:
    """Newton's method, with each step solved by conjugate gradients over the pairs that met."""
    size = len(wins)
    strength, odds, residual, diagonal, step, direction, product = 0, 1, 2, 3, 4, 5, 6
    won, lost, curvature = 0, 1, 2
    pairs, unit = 0, ridge
    for i in range(size):
        for j in range(i + 1, size):
            if wins[i, j] + wins[j, i] > 0:
                ends[pairs, 0], ends[pairs, 1] = i, j
                amounts[pairs, won], amounts[pairs, lost] = wins[i, j], wins[j, i]
                pairs += 1
                if wins[i, j] + wins[j, i] > unit:
                    unit = wins[i, j] + wins[j, i]
    # In units of the largest count no square overflows. Against enormous counts a ridge would vanish in rounding.
    ridge = ridge / unit if ridge / unit > 1e-9 else 1e-9
    for pair in range(pairs):
        amounts[pair, won] /= unit
        amounts[pair, lost] /= unit

    # Bounded in passes over the pairs, which ordinary data never uses up.
    passes = 200 + 200_000_000 // (pairs + size + 1)
    for _ in range(100):
        for i in range(size):
            level = vectors[strength, i]
            vectors[odds, i] = math.exp(level if -350 < level < 350 else math.copysign(350.0, level))
            vectors[residual, i], vectors[diagonal, i] = -ridge * level, ridge
            vectors[step, i] = vectors[direction, i] = 0.0
        for pair in range(pairs):
            i, j = ends[pair, 0], ends[pair, 1]
            scale = 1 / (vectors[odds, i] + vectors[odds, j])
            ahead, behind = vectors[odds, i] * scale, vectors[odds, j] * scale
            surprise = amounts[pair, won] * behind - amounts[pair, lost] * ahead
            amounts[pair, curvature] = (amounts[pair, won] + amounts[pair, lost]) * ahead * behind
            vectors[residual, i] += surprise
            vectors[residual, j] -= surprise
            vectors[diagonal, i] += amounts[pair, curvature]
            vectors[diagonal, j] += amounts[pair, curvature]

        first = last = 0.0
        for turn in range(2 * size):
            error = 0.0
            for i in range(size):
                error += vectors[residual, i] * vectors[residual, i] / vectors[diagonal, i]
            if turn == 0:
                first = last = error
            if error <= 1e-4 * first or passes <= 0:
                break
            passes -= 1
            bend = 0.0
            for i in range(size):
                vectors[direction, i] = (
                    vectors[residual, i] / vectors[diagonal, i] + error / last * vectors[direction, i]
                )
                vectors[product, i] = ridge * vectors[direction, i]
                bend += vectors[product, i] * vectors[direction, i]
            for pair in range(pairs):
                i, j = ends[pair, 0], ends[pair, 1]
                apart = vectors[direction, i] - vectors[direction, j]
                vectors[product, i] += amounts[pair, curvature] * apart
                vectors[product, j] -= amounts[pair, curvature] * apart
                bend += amounts[pair, curvature] * apart * apart
            if not bend > 0:
                break
            for i in range(size):
                vectors[step, i] += error / bend * vectors[direction, i]
                vectors[residual, i] -= error / bend * vectors[product, i]
            last = error

        # A step that changes no difference by more than 1.5 cannot overshoot, so no line search is needed.
        widest = mean = 0.0
        for pair in range(pairs):
            apart = abs(vectors[step, ends[pair, 0]] - vectors[step, ends[pair, 1]])
            widest = apart if apart > widest else widest
        for i in range(size):
            vectors[strength, i] += vectors[step, i] * (1.5 / widest if widest > 1.5 else 1.0)
            mean += vectors[strength, i] / size
        # The optimum is centred, and the steps find that last of all.
        for i in range(size):
            vectors[strength, i] -= mean
        if widest < 1e-10:
            break
