"""How far the schedule, which is who met whom, may be taken as news about strengths.

A matchmaker that knows the players says that rivals are alike. In a knockout or a Swiss, rivals are alike only because
their results were. The fit counts those results already, and a pull towards rivals would count them a second time.
"""

import math

import numpy as np

from streamer.maths.arrays import Floats, ramp
from streamer.maths.compiled import compiled
from streamer.maths.pairs import FIRST_WINS, SECOND_WINS, SQUARES, TIES, Ends, Pairs


def most_autocorrelation(pairs: Pairs, weights: Floats) -> float:
    """The least of three limits on the prior's autocorrelation. Each moves smoothly between 0 and 1."""
    other_comparisons, elimination, shared_luck = _statistics(pairs.ends, pairs.sums, weights, pairs.size)
    # Where rivals have hardly played anyone else, any results look matched.
    return min(ramp(other_comparisons, 1.5, 4.5), 1 - ramp(elimination, 0.45, 0.7), 1 - ramp(shared_luck, 0.1, 0.7))


@compiled
def _statistics(ends: Ends, sums: Floats, weights: Floats, size: int) -> tuple[float, float, float]:
    """Three figures. An item's record is its net wins, in standard deviations of the net wins of an even match.

    - Other comparisons: how many more an item has, on average over the comparisons that it takes part in.
    - Elimination: the size of the correlation of records with the log of the number of rivals. Winners play on.
    - Shared luck: the correlation of records with those of rivals, less the share of the records' variance that is
      beyond chance. Skill can explain that much, and only pairing by results explains more.
    """
    counts, rivals, records, variances = np.zeros(size), np.zeros(size), np.zeros(size), np.ones(size)
    for pair in range(len(ends)):
        weight, won, lost = weights[pair], sums[pair, FIRST_WINS], sums[pair, SECOND_WINS]
        count = weight * (won + lost)
        # A weight above 1 stands for that many comparisons, and one below 1 for a comparison that has faded.
        variance = min(count, weight * sums[pair, SQUARES] * weight) * max(1 - sums[pair, TIES] / (won + lost), 0.0)
        for item, lead in ((ends[pair, 0], won - lost), (ends[pair, 1], lost - won)):
            counts[item] += count
            rivals[item] += min(count, 1.0)
            records[item] += weight * lead
            variances[item] += variance

    total = squared_counts = squared_records = 0.0
    for i in range(size):
        records[i] /= math.sqrt(variances[i])
        rivals[i] = math.log1p(rivals[i])
        total += counts[i]
        squared_counts += counts[i] ** 2
        squared_records += records[i] ** 2
    rival_records = np.zeros(size)
    for pair in range(len(ends)):
        i, j, count = ends[pair, 0], ends[pair, 1], weights[pair] * (sums[pair, FIRST_WINS] + sums[pair, SECOND_WINS])
        rival_records[i] += records[j] * count / max(counts[i], 1.0)
        rival_records[j] += records[i] * count / max(counts[j], 1.0)
    skill = 1 - size / max(squared_records, size, 1.0)
    other_comparisons = squared_counts / max(total, 1.0) - 1
    return other_comparisons, abs(_correlation(records, rivals)), _correlation(records, rival_records) - skill


@compiled
def _correlation(x: Floats, y: Floats) -> float:
    """Pearson's, with 1 added to each sum of squares, so that it is near 0 where either hardly varies."""
    mean_x = mean_y = 0.0
    for i in range(len(x)):
        mean_x += x[i] / len(x)
        mean_y += y[i] / len(x)
    products, squares_x, squares_y = 0.0, 1.0, 1.0
    for i in range(len(x)):
        products += (x[i] - mean_x) * (y[i] - mean_y)
        squares_x += (x[i] - mean_x) ** 2
        squares_y += (y[i] - mean_y) ** 2
    return products / math.sqrt(squares_x) / math.sqrt(squares_y)
