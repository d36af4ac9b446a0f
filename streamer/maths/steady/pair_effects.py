"""How far the pairs' results scatter around a Bradley-Terry fit, beyond what chance explains.

Each pair's true chance is taken to scatter around the fit's, as in a beta-binomial with correlation ρ. The fit's
residuals tell ρ, which makes the fit worth K comparisons of any one pair.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats
from streamer.maths.compiled import compiled, inlined
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, TIES, Ends, Pairs
from streamer.maths.steady.bradley_terry import Fit

_CORRELATIONS = np.geomspace(1e-4, 0.5, 30)
# The gain in log-likelihood at which pair effects begin to count. Large ones need more: a few upsets can mimic them.
_LEAST_GAIN, _GAIN_PER_CORRELATION = 2.0, 10.0
_MOST_LEVERAGE = 0.9
_LEAST_DISPERSION = 0.2
# Pairs are pooled by their count, eight classes to a doubling, so that the search for ρ does not visit each.
_CLASSES, _CLASSES_PER_DOUBLING = 320, 8
# A class has these sums over its pairs: of 1 − leverage, of the squared Pearson residual, and of (1 − leverage)(n − 1).
_FREEDOM, _SQUARES, _REPEATS = range(3)


def dispersion_and_prior_count(
    pairs: Pairs, wins: Floats, effective_counts: Floats, unit: float, fit: Fit
) -> tuple[float, float]:
    """φ and K, as `SteadyFit` describes them. `wins` are those on neutral ground."""
    dispersion, correlation = _dispersion_and_correlation(
        (pairs.ends, pairs.sums, wins, effective_counts),
        (fit.strengths, fit.attenuation, fit.information, fit.curvatures),
        unit,
    )
    prior_count = dispersion * (1 - correlation) / correlation if correlation > 0 else math.inf
    return dispersion, prior_count


@compiled
def _dispersion_and_correlation(
    of_pairs: tuple[Ends, Floats, Floats, Floats], of_fit: tuple[Floats, Floats, Floats, Floats], unit: float
) -> tuple[float, float]:
    ends, sums, wins, effective_counts = of_pairs
    strengths, attenuation, information, curvatures = of_fit
    classes, used = np.zeros((_CLASSES, 3)), 0
    ties = total_variance = 0.0
    for pair in range(len(ends)):
        variance = curvatures[pair] / attenuation[pair]
        ties += sums[pair, TIES] / unit
        total_variance += variance
        if effective_counts[pair] <= 1 or variance <= 0:
            continue
        i, j, count = ends[pair, 0], ends[pair, 1], wins[pair, FIRST_WINS] + wins[pair, SECOND_WINS]
        freedom = 1 - min(_MOST_LEVERAGE, curvatures[pair] * (1 / information[i] + 1 / information[j]))
        expected = 1 / (1 + math.exp(attenuation[pair] * (strengths[j] - strengths[i])))
        residual = wins[pair, FIRST_WINS] / count - expected
        number = min(int(math.log2(effective_counts[pair]) * _CLASSES_PER_DOUBLING), _CLASSES - 1)
        used = max(used, number + 1)
        classes[number, _FREEDOM] += freedom
        classes[number, _SQUARES] += residual * residual * effective_counts[pair] * (count / unit / variance)
        classes[number, _REPEATS] += freedom * (effective_counts[pair] - 1)
    # As if four more comparisons had been decided, so that a few ties do not pass for certainty.
    dispersion = max(_LEAST_DISPERSION, 1 - ties / (4 * total_variance + 4))
    return dispersion, _correlation(classes[:used], dispersion)


@compiled
def _correlation(classes: Floats, dispersion: float) -> float:
    """The posterior mean of ρ. It is scaled down to 0 as the evidence for any pair effects falls to `_LEAST_GAIN`."""
    without_effects = _log_likelihood(classes, dispersion, 0.0)
    gains, best_gain = np.empty(len(_CORRELATIONS)), 0.0
    for step, correlation in enumerate(_CORRELATIONS):
        penalty = _GAIN_PER_CORRELATION * correlation
        gains[step] = _log_likelihood(classes, dispersion, correlation) - without_effects - penalty
        best_gain = max(best_gain, gains[step])
    if best_gain <= _LEAST_GAIN:
        return 0.0
    total = weighted = 0.0
    for step, correlation in enumerate(_CORRELATIONS):
        weight = math.exp(gains[step] - best_gain)
        total += weight
        weighted += weight * correlation
    return weighted / total * (1 - _LEAST_GAIN / best_gain)


@inlined
def _log_likelihood(classes: Floats, dispersion: float, correlation: float) -> float:
    deviance = 0.0
    for row in range(len(classes)):
        if classes[row, _FREEDOM] > 0:
            variance = dispersion + correlation * classes[row, _REPEATS] / classes[row, _FREEDOM]
            deviance += classes[row, _FREEDOM] * math.log(variance) + classes[row, _SQUARES] / variance
    return -deviance / 2
