"""The paper's definitions, written as slowly and plainly as possible, and small inputs to try them on."""

import math
from itertools import combinations, pairwise, permutations

import numpy as np


def probabilities(seed, size, levels=None):
    """With few `levels` there are many ties."""
    draw = np.random.default_rng(seed)
    shares = draw.integers(levels + 1, size=(size, size)) / levels if levels else draw.random((size, size))
    return np.triu(shares, 1) + np.tril(1 - shares.T, -1)


def rankings(seed, size, count=12):
    return np.argsort(np.arange(size) + np.random.default_rng(seed).normal(0, 2, (count, size))).tolist()


def some_buckets(seed, size):
    labels = np.random.default_rng(seed).integers(size, size=size)
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def risk(weights, order):
    return sum(weights[later][earlier] for earlier, later in combinations(order, 2))


def least_risk(weights):
    orders = np.array(list(permutations(range(len(weights)))), dtype=int)
    return np.min(sum(weights[orders[:, b], orders[:, a]] for a, b in combinations(range(len(weights)), 2)))


def distortion(weights, buckets):
    return sum(weights[j][i] for first, second in combinations(buckets, 2) for i in first for j in second)


def dimension(buckets):
    return math.prod(math.factorial(len(bucket)) for bucket in buckets) - 1


def kendall(first, second):
    return sum(list(second).index(a) > list(second).index(b) for a, b in combinations(first, 2))


def squared_spearman(first, second):
    return sum((place - list(second).index(item)) ** 2 for place, item in enumerate(first))


def segmentations(order):
    for count in range(len(order)):
        for cuts in combinations(range(1, len(order)), count):
            yield tuple(tuple(order[a:b]) for a, b in pairwise([0, *cuts, len(order)]))


def orders_of_shape(items, shape):
    if not shape:
        yield ()
        return
    for first in combinations(items, shape[0]):
        for rest in orders_of_shape([item for item in items if item not in first], shape[1:]):
            yield (first, *rest)


def bumerank(weights, order, epsilon, max_dimension):
    buckets = [(item,) for item in order]
    while len(buckets) >= 3 and distortion(weights, buckets) > epsilon:
        deltas = [distortion(weights, pair) for pair in pairwise(buckets)]
        k = deltas.index(max(deltas))
        merged = [*buckets[:k], buckets[k] + buckets[k + 1], *buckets[k + 2 :]]
        if max_dimension is not None and dimension(merged) > max_dimension:
            break
        buckets = merged
    return tuple(buckets)
