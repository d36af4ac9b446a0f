"""Boards with a known truth, and how an update's tiers and intervals fare on them."""

from types import SimpleNamespace

import numpy as np

from streamer import distortion
from streamer.config.settings import Settings
from streamer.engine.update.consensus import consensus_of
from streamer.engine.update.estimate import steady_estimate
from streamer.engine.update.placement import TierRules, placement_of
from streamer.maths.buckets import cut
from streamer.maths.kemeny import kemeny_median
from streamer.maths.pairs import Pairs
from streamer.maths.steady.fit import fit_steady
from streamer.maths.steady.model import SteadyModel
from tests.support import public_data
from tests.support.matches import win_probabilities

SHAPES = [(6,) * 5, (10, 10), (1, 2, 27), (1, 1, 25, 2, 1), (40, 3, 1, 16), (2,) * 8]


def planted(shape, noise):
    level = np.repeat(np.arange(len(shape)), shape)
    return 0.5 + (0.5 - noise) * np.sign(level - level[:, None])


def sample_pairs(draw, truth, counts):
    counts = np.triu(np.broadcast_to(counts, truth.shape), 1)
    won = draw.binomial(counts, truth)
    return (won + (counts - won).T).astype(float)


def sample_rankings(draw, strengths, count, length):
    wins = np.zeros((len(strengths),) * 2)
    for _ in range(count):
        shown = draw.choice(len(strengths), length, replace=False)
        marks = strengths[shown] + draw.gumbel(size=length)
        wins[np.ix_(shown, shown)] += marks[:, None] > marks
    return wins


def top_up(wins, min_pair_count):
    return SteadyModel.of(fit_steady(Pairs.of_wins(wins)), min_pair_count)


def judge(wins, length=2):
    """What an update would say, with items named by their index. `length` is that of the rankings."""
    pairs, settings = Pairs.of_wins(wins, (length + 1) / 3), Settings()
    consensus = consensus_of(steady_estimate(pairs, [f"{index:05}" for index in range(len(wins))], settings), settings)
    model, order = consensus.model, np.array(consensus.median.order, np.int64)
    scores, rules = model.scores, TierRules(float(settings.tiers.min_comparisons), 0, 1.0)
    found = placement_of(model, order, 0 * order, rules)
    tiers = cut(consensus.ranked, consensus.median.order, found.edges)
    return consensus, SimpleNamespace(**found._asdict(), order=order, scores=scores, tiers=tiers)


def recovers(draw, shape, noise):
    shuffle = draw.permutation(sum(shape))
    wins = sample_pairs(draw, planted(shape, noise), 200)[np.ix_(shuffle, shuffle)]
    found = judge(wins)[1].tiers
    level = np.repeat(np.arange(len(shape)), shape)
    return found.shape == shape and all(set(level[shuffle[list(tier)]]) == {k} for k, tier in enumerate(found.buckets))


def covers(wins, strengths, length=2):
    """Whether the distortion's interval holds the truth, the share of rank intervals that do, and their width."""
    consensus, placement = judge(wins, length)
    strengths = strengths[consensus.numbers]
    low, high = consensus.model.distortion_interval(consensus.ranked, placement.order, consensus.buckets)
    truth = distortion(win_probabilities(strengths), consensus.buckets.buckets)
    ranked = strengths[list(consensus.median.order)]
    # Items of equal strength share a span of ranks, any of which is right.
    first, last = 1 + (ranked > ranked[:, None]).sum(axis=1), (ranked >= ranked[:, None]).sum(axis=1)
    best, worst = placement.rank_intervals.T
    held = (best <= last) & (first <= worst)
    return low <= truth <= high, (high - low) / truth, held.mean(), (worst - best + 1).mean()


def real_boards(data):
    return {
        "arena": public_data.arena(data / "arena" / "human.json.gz"),
        "arena, model-labelled": public_data.arena(data / "arena" / "gpt-3.5-turbo.json.gz"),
        "LLMFAO": public_data.llmfao(data / "llmfao" / "crowd-comparisons.csv"),
        "football": public_data.football(data / "football" / "results.csv.gz"),
        "football since 2010": public_data.football(data / "football" / "results.csv.gz", "2010"),
    }


def holdout_accuracy(data, min_pair_count):
    """The share of every fifth football match since 2010, if decisive, that the median of the others predicts."""
    results = public_data.football(data / "football" / "results.csv.gz", "2010")
    wins, names = public_data.wins_of([result for number, result in enumerate(results) if number % 5])
    order = kemeny_median(top_up(wins, min_pair_count).matrix()).order
    place = {names[index]: position for position, index in enumerate(order)}
    tests = [(a, b, share) for a, b, share in results[::5] if share != 0.5 and a in place and b in place]
    return np.mean([(place[a] < place[b]) == share for a, b, share in tests]), list(place)[:3]


def bucket_sample(draw, shape, count):
    level = np.repeat(np.arange(len(shape)), shape)
    return np.argsort(level + draw.random((count, len(level))))
