"""Samples of full rankings, their projection onto a bucket order (section 2.3 of the paper), and its cost (Appendix C).

A ranking lists item indices, best first. A sample has one ranking in each row.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from streamer.maths.arrays import Floats, Ints
from streamer.maths.buckets import Buckets, checked_numbers


def checked_rankings(rankings: ArrayLike) -> Ints:
    try:
        sample = np.asarray(rankings)
    except ValueError:
        raise ValueError("rankings must all have the same length") from None
    if sample.ndim != 2 or not sample.size or sample.dtype.kind not in "iuf":
        raise ValueError("rankings must be one or more rows of item indices")
    wrong = np.flatnonzero((np.sort(sample, axis=1) != np.arange(sample.shape[1])).any(axis=1))
    if len(wrong):
        raise ValueError(f"rankings[{wrong[0]}] must name each of the {sample.shape[1]} items once, by index from 0")
    return sample.astype(np.int64)


def weighted_wins(sample: Ints, weights: Floats) -> Floats:
    """At [i, j]: the total weight of the rankings that put i before j."""
    places = sample.argsort(axis=1)
    return np.array([weights @ (column[:, None] < places) for column in places.T])


def pairwise_probabilities(rankings: ArrayLike) -> Floats:
    """How often each item comes before each other in a sample.

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first.

    Returns
    -------
    numpy.ndarray
        A square matrix whose `[i, j]` is the share of the rankings that put i before j. The diagonal is 0.

    Examples
    --------
    >>> pairwise_probabilities([[0, 1], [0, 1], [0, 1], [1, 0]]).tolist()
    [[0.0, 0.75], [0.25, 0.0]]

    References
    ----------
    Achab, Korba and Clémençon (2019), the end of section 2.1.
    """
    sample = checked_rankings(rankings)
    return weighted_wins(sample, np.ones(len(sample))) / len(sample)


def project(rankings: ArrayLike, buckets: Buckets) -> Ints:
    """Σ_C for each ranking: the buckets in their order, and within each the ranking's own order.

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first.
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Returns
    -------
    numpy.ndarray
        The projected rankings, laid out like `rankings`.

    Examples
    --------
    >>> project([[2, 1, 0]], [[0], [1, 2]]).tolist()
    [[0, 2, 1]]

    References
    ----------
    Achab, Korba and Clémençon (2019), section 2.3, equation (12).
    """
    sample = checked_rankings(rankings)
    numbers = checked_numbers(buckets, sample.shape[1])
    return np.take_along_axis(sample, numbers[sample].argsort(axis=1, kind="stable"), axis=1)


def marginal(rankings: ArrayLike, items: Sequence[int]) -> dict[tuple[int, ...], float]:
    """How often each order of `items` occurs. `project` keeps the marginal of every bucket.

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first.
    items
        One or more distinct item indices, such as those of a bucket.

    Returns
    -------
    dict
        From each order that occurs, best item first, to its share of the rankings. The most frequent comes first.

    Examples
    --------
    >>> marginal([[2, 1, 0], [1, 0, 2], [0, 1, 2], [1, 2, 0]], [1, 2])
    {(1, 2): 0.75, (2, 1): 0.25}

    References
    ----------
    Achab, Korba and Clémençon (2019), the start of section 2.
    """
    sample = checked_rankings(rankings)
    kept = np.isin(sample, list(items))
    if not len(items) or kept[0].sum() != len(items):
        raise ValueError(f"items must be distinct indices below {sample.shape[1]}, and at least one")
    counts = Counter(map(tuple, sample[kept].reshape(len(sample), -1).tolist()))
    return {order: count / len(sample) for order, count in counts.most_common()}


class Questionnaire:
    """Asks a voter only for the order within each bucket, and rebuilds Σ_C from the answers.

    The expected number of pairs that the rebuilt ranking gets wrong is the distortion.

    Parameters
    ----------
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Attributes
    ----------
    questions
        The buckets of two or more items, which the voter must order.

    Examples
    --------
    >>> form = Questionnaire([[3], [0, 1], [2]])
    >>> form.questions, form.ranking([[1, 0]])
    (((0, 1),), (3, 1, 0, 2))

    References
    ----------
    Achab, Korba and Clémençon (2019), section 3, the remark "Low-dimensional representations".
    """

    def __init__(self, buckets: Buckets) -> None:
        checked_numbers(buckets, sum(map(len, buckets)))
        self._buckets = tuple(tuple(map(int, bucket)) for bucket in buckets)
        self.questions = tuple(bucket for bucket in self._buckets if len(bucket) > 1)

    def ranking(self, answers: Buckets) -> tuple[int, ...]:
        """Rebuild one voter's Σ_C.

        Parameters
        ----------
        answers
            For each of `questions` in turn, its items, best first.

        Returns
        -------
        tuple of int
            All the items, best first.

        Examples
        --------
        >>> Questionnaire([[0, 1], [2], [3, 4]]).ranking([[1, 0], [3, 4]])
        (1, 0, 2, 3, 4)
        """
        if len(answers) != len(self.questions):
            raise ValueError(f"there are {len(self.questions)} questions and {len(answers)} answers")
        for number, (question, answer) in enumerate(zip(self.questions, answers, strict=True)):
            if Counter(answer) != Counter(question):
                raise ValueError(f"answers[{number}] must order the items {question}")
        answered = dict(zip(self.questions, answers, strict=True))
        return tuple(int(item) for bucket in self._buckets for item in answered.get(bucket, bucket))


def spearman_distortion(rankings: ArrayLike, buckets: Buckets) -> float:
    """Λ'(C): the distortion with Spearman's squared distance in place of Kendall's.

    Projection is the best transport here too. Its mean cost equals the paper's sum over triplets, when two
    items of one bucket are counted once, and takes far less than that sum's cubic time.

    Parameters
    ----------
    rankings
        A full ranking in each row: item indices, best first.
    buckets
        Lists of item indices, best bucket first, that hold every item once.

    Returns
    -------
    float
        The squared shifts in rank that `project` makes, summed over the items and averaged over the rankings.

    Examples
    --------
    >>> spearman_distortion([[0, 1, 2], [2, 1, 0]], [[0], [1, 2]])
    3.0

    References
    ----------
    Achab, Korba and Clémençon (2019), the proposition of Appendix C.
    """
    sample = checked_rankings(rankings)
    shifts = sample.argsort(axis=1) - project(sample, buckets).argsort(axis=1)
    return float(np.square(shifts).sum() / len(sample))
