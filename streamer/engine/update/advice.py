"""The pairs to ask about next. They follow from an update alone, so they name only the items that it lists."""

import numpy as np

from streamer.engine.messages import BucketUpdate, CurrentRating, ItemReport
from streamer.maths.scores import POINTS_PER_LOG_ODDS, Z_95


def next_pairs(update: BucketUpdate, count: int, seed: int = 0) -> list[tuple[str, str]]:
    """Where there are current ratings, it goes by those. The update's id seeds the draw, with `seed`."""
    # scipy takes a fifth of a second to import.
    from streamer.maths.advice import advised_pairs

    rated: dict[str, ItemReport | CurrentRating] = {each.item: each for each in update.items}
    idle = None
    if update.current:
        current = {each.item: each.current for each in update.items if each.current}
        rated = {name: current[name] for name in sorted(current, key=lambda name: -current[name].score)}
        idle = np.array([current[name].idle for name in rated])
    names = list(rated)
    scores = np.array([each.score for each in rated.values()], dtype=np.float64)
    low, high = np.array([each.score_interval for each in rated.values()], dtype=np.float64).reshape(-1, 2).T
    group_of = {name: group for group, members in enumerate(update.coverage.separate_groups) for name in members}
    groups = np.array([group_of.get(name, 0) for name in names], dtype=np.int64)
    variances = ((high - low) / (2 * Z_95 * POINTS_PER_LOG_ODDS)) ** 2
    pairs = advised_pairs(scores / POINTS_PER_LOG_ODDS, variances, groups, count, int(update.id, 16) + seed, idle)
    return [(names[first], names[second]) for first, second in pairs.tolist()]
