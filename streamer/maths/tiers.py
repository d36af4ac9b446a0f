"""Tiers: the fewest stretches of the median within which the data cannot tell the items apart."""

import math

import numpy as np

from streamer.maths.arrays import Floats, Ints
from streamer.maths.compiled import compiled
from streamer.maths.uncertainty import Evidence, Scores

MOST_TIERS = 10
# The head-to-head test costs a stretch's length, and in longer stretches the scores show as much.
_LONGEST_HEAD_TO_HEAD = 64
# With very many tiers, none may exceed this multiple of the mean size, which bounds the work.
_MOST_UNEVEN = 30


def tier_edges(evidence: Evidence, scores: Scores, count: int | None = None) -> list[int]:
    """Tier k holds the positions of the median from `edges[k]` up to `edges[k + 1]`.

    A stretch is level when two chi-squared tests find nothing in it: one on its items' scores, the other
    on their results against each other. The tiers are the fewest level stretches, or `count` of them, with
    the least squared spread of scores. Where `MOST_TIERS`, or `count`, are too few, the spread alone decides.
    """
    size = len(scores.values)
    most = min(count or MOST_TIERS, size)
    if most <= 1:
        return [0, size][: most + 1]
    # The first index is 0 for any stretches and 1 for level ones.
    least = np.full((2, size + 1, most + 1), np.inf)
    least[:, 0, 0] = 0.0
    starts = np.zeros(least.shape, dtype=np.int64)
    longest = _MOST_UNEVEN * size // most
    records = np.zeros((2, _LONGEST_HEAD_TO_HEAD))
    _segment(evidence.wins, evidence.overlap, scores.values, scores.variances, longest, records, least, starts)

    spreads = least[1, size].tolist()
    enough = [tiers for tiers in range(most if count else 1, most + 1) if spreads[tiers] < math.inf]
    kind, tiers = (1, enough[0]) if enough else (0, most)
    edges = [size]
    for tier in range(tiers, 0, -1):
        edges.append(starts.item(kind, edges[-1], tier))
    return edges[::-1]


@compiled
def _segment(
    wins: Floats,
    overlap: float,
    values: Floats,
    variances: Floats,
    longest: int,
    records: Floats,
    least: Floats,
    starts: Ints,
) -> None:
    size = len(values)
    net, played = 0, 1
    for start in range(size):
        weight = mean = spread = 0.0
        for last in range(start, size):
            others = last - start
            if others >= longest:
                break
            # Welford's update, since variances can differ by many orders of magnitude.
            step, before = values[last] - mean, weight
            weight += 1 / variances[last]
            mean += step / (variances[last] * weight)
            spread += step * step * before / (variances[last] * weight)

            # The chi-squared quantile at 1 in 2,000, by the Wilson-Hilferty formula.
            ninth = 2 / (9 * others) if others else 0.0
            root = 1 - ninth + 3.29 * math.sqrt(ninth)
            limit = others * root * root * root
            level = spread * (size - 1) <= limit * size

            if others < records.shape[1]:
                own_net = own_played = 0.0
                for k in range(others):
                    won, lost = wins[start + k, last], wins[last, start + k]
                    records[net, k] += won - lost
                    records[played, k] += won + lost
                    own_net += lost - won
                    own_played += won + lost
                records[net, others], records[played, others] = own_net, own_played
                if level and others:
                    statistic = 0.0
                    for k in range(others + 1):
                        if records[played, k] > 0:
                            statistic += records[net, k] / records[played, k] * records[net, k]
                    # Of a ranking, only the items inside the stretch vary together here.
                    inflation = 1 + (overlap - 1) * (others - 1) / (size - 2) if size > 2 else 1.0
                    level = statistic * others <= limit * inflation * (others + 1)

            for kind in range(2 if level else 1):
                for tiers in range(1, least.shape[2]):
                    total = least[kind, start, tiers - 1] + spread
                    if total < least[kind, last + 1, tiers] * (1 - 1e-9):
                        least[kind, last + 1, tiers] = total
                        starts[kind, last + 1, tiers] = start
