"""Pairwise results as arrays, simulated or real, and what the product makes of them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Events
from streamer.engine.update.estimate import estimate_board
from streamer.maths.model import Model
from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS
from streamer.maths.steady.bradley_terry import Prior, fit_strengths
from tests.support.helpers import settings_of

QUIET = ("drift.detector=none", "recompute.every_events=1e12")


class Matches(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    shares: np.ndarray
    """Of the win, for side a: 1, a half or 0."""
    weights: np.ndarray

    @staticmethod
    def of(results):
        """From rows of two names and a share. Items are numbered in order of name."""
        first, second, shares = zip(*results, strict=True)
        a, b = np.unique([first, second], return_inverse=True)[1].reshape(2, -1)
        return Matches(a, b, np.array(shares, dtype=float), np.ones(len(a)))

    def take(self, rows):
        return Matches(*(column[rows] for column in self))

    def batch(self):
        count, b_won = len(self.a), self.shares == 0
        items = np.where(b_won, [self.b, self.a], [self.a, self.b]).T.ravel()
        levels = np.column_stack([np.zeros(count, dtype=np.int64), self.shares != 0.5]).ravel()
        events = Events(2 * np.arange(count + 1), items, levels, self.weights, 1000 * np.arange(count), 1 - 2 * b_won)
        return Batch(events, [name_of(item) for item in range(items.max() + 1)], np.zeros(count, np.int64), ["default"])


def name_of(item):
    return f"{item:06}"


def win_probabilities(strengths):
    return expit(strengths[:, None] - strengths)


def simulate(draw, strengths, count, *, exposure=None, ties=0.0, advantage=0.0, effects=None):
    """Bradley-Terry results, where a tie is half a win. `ties` is their share among equals."""
    chances = None if exposure is None else exposure / exposure.sum()
    a, b = draw.choice(len(strengths), (2, count), p=chances)
    a, b = a[a != b], b[a != b]
    expected = expit(strengths[a] - strengths[b] + advantage + (0 if effects is None else effects[a, b]))
    tied, luck = 4 * ties * expected * (1 - expected), draw.random(len(a))
    shares = np.where(luck < expected - tied / 2, 1.0, np.where(luck < expected + tied / 2, 0.5, 0.0))
    return Matches(a, b, shares, np.ones(len(a)))


def board_after(matches, *flags):
    engine = Engine(settings_of(*QUIET, *flags))
    engine.process(matches.batch())
    return engine.boards["default"]


def update_after(matches, *flags):
    return board_after(matches, *flags).update("end")


def estimated_after(matches, *flags):
    view = board_after(matches, *flags).view()
    return estimate_board(view)


def predictions(past, a, b, chances_of=Model.predictions):
    """The chances of `a` against `b`: by plain win shares with a top-up, by Bradley-Terry, and by default."""
    topped_up, learned = estimated_after(past, "counts.min_pair_count=30"), estimated_after(past)
    first, second = (learned.indices(map(name_of, side.tolist())) for side in (a, b))
    pairs = learned.counts
    plain = win_probabilities(fit_strengths(pairs, np.ones(len(pairs.ends)), Prior(1.0)).strengths)[first, second]
    return (
        chances_of(topped_up.model, first, second),
        np.where((first < 0) | (second < 0), 0.5, plain),
        chances_of(learned.model, first, second),
    )


def log_loss(chances, shares):
    chances = np.clip(chances, 1e-6, 1 - 1e-6)
    return -np.mean(shares * np.log(chances) + (1 - shares) * np.log(1 - chances))


def held_out_losses(matches, share, seed):
    """On a random fifth, after learning from that `share` of all."""
    rows = np.random.default_rng(seed).permutation(len(matches.a))
    future, past = matches.take(rows[: len(rows) // 5]), matches.take(rows[len(rows) // 5 :][: int(share * len(rows))])
    return [log_loss(each, future.shares) for each in predictions(past, future.a, future.b)]


def excess_losses(votes_a_pair, seed, size=20):
    """Against the true chances, where each pair has an effect of its own with a deviation of 1 in log-odds."""
    draw, (a, b) = np.random.default_rng(seed), np.triu_indices(size, 1)
    strengths = draw.normal(size=size)
    truth = expit(strengths[a] - strengths[b] + draw.normal(size=len(a)))
    won = draw.binomial(votes_a_pair, truth)
    past = Matches(np.tile(a, 2), np.tile(b, 2), np.repeat([1.0, 0.0], len(a)), np.r_[won, votes_a_pair - won] * 1.0)
    estimates = predictions(past.take(past.weights > 0), a, b, Model.chances)
    return [log_loss(each, truth) - log_loss(truth, truth) for each in estimates]


def pairs_in_dispute(matches, seed, *flags):
    """On how many pairs the medians of two random halves disagree."""
    rows = np.random.default_rng(seed).permutation(len(matches.a))
    one, other = (np.argsort(update_after(matches.take(rows[at::2]), *flags).median.order) for at in (0, 1))
    return int(((one[:, None] < one) & (other[:, None] > other)).sum())


def share_that_moves_tiers(matches, seed, every=500):
    """Of the updates after the first, on a shuffled log."""
    engine = Engine(settings_of(QUIET[0], f"recompute.every_events={every}"))
    _, *updates = engine.process(matches.take(np.random.default_rng(seed).permutation(len(matches.a))).batch()).messages
    return np.mean([bool(update.tier_changes.items) for update in updates])


def interval_coverage(update, strengths, placed_only=False):
    """The shares of score and of rank intervals that hold the truth, and their mean widths."""
    truth = strengths[[int(each.item) for each in update.items]]
    scores, ranks = MEAN_SCORE + POINTS_PER_LOG_ODDS * (truth - truth.mean()), 1 + (truth > truth[:, None]).sum(axis=1)
    low, high = np.array([each.score_interval for each in update.items]).T
    best, worst = np.array([each.rank_interval for each in update.items]).T
    held = (low <= scores) & (scores <= high), (best <= ranks) & (ranks <= worst)
    counted = [each.placed or not placed_only for each in update.items]
    return [each[counted].mean() for each in (*held, high - low, worst - best + 1)]


def _design(size, count, *flags, spread=1.0, unevenness=0.0, heavy=False, **options):
    def run(draw):
        strengths, exposure = spread * draw.normal(size=size), np.exp(unevenness * draw.normal(size=size))
        matches = simulate(draw, strengths, count, exposure=exposure, **options)
        if heavy:
            matches = matches._replace(weights=100 * np.exp(draw.normal(size=len(matches.a))))
        return interval_coverage(update_after(matches, *flags), strengths)

    return run


def _leagues(draw):
    strengths = draw.normal(size=40)
    matches = simulate(draw, strengths, 8000)
    return interval_coverage(
        update_after(matches.take((matches.a % 2 == matches.b % 2) | (draw.random(len(matches.a)) < 0.005))), strengths
    )


def _among(strengths, rivals):
    """Only the pairs that `rivals` draws ever meet."""

    def run(draw):
        truth = strengths(draw)
        a, b = rivals(draw, truth)
        log = Matches(a, b, (draw.random(len(a)) < expit(truth[a] - truth[b])) * 1.0, np.ones(len(a)))
        return interval_coverage(update_after(log), truth)

    return run


def _divisions(*_):
    a, b = np.triu_indices(48, 1)
    games = np.where(a // 12 == b // 12, 20, 10 * ((b == a + 1) | ((b == a + 3) & (a % 12 == 10))))
    return a.repeat(games), b.repeat(games)


def _matchmaking(draw, strengths):
    a = draw.integers(len(strengths), size=5000)
    distances = np.abs(strengths - (strengths[a] + 0.5 * draw.normal(size=len(a)))[:, None])
    distances[np.arange(len(a)), a] = np.inf
    return a, distances.argmin(axis=1)


def ladder(draw, strengths, count, reach, unevenness):
    """Players meet others within about `reach` places. How much each plays is log-normal, so most play little."""
    size, places = len(strengths), np.argsort(strengths)
    activity = np.cumsum(np.exp(unevenness * draw.normal(size=size)))
    a = activity.searchsorted(draw.uniform(0, activity[-1], count))
    bounds = np.r_[0, activity][[np.maximum(a - reach, 0), np.minimum(a + reach + 1, size)]]
    b = activity.searchsorted(draw.uniform(*bounds))
    a, b = places[a[a != b]], places[b[a != b]]
    return Matches(a, b, (draw.random(len(a)) < expit(strengths[a] - strengths[b])) * 1.0, np.ones(len(a)))


def placed_on_ladder(size, count, reach, spread=1.5, unevenness=1.5):
    def run(draw):
        strengths = spread * draw.normal(size=size)
        update = update_after(ladder(draw, strengths, count, reach, unevenness))
        return interval_coverage(update, strengths, placed_only=True)

    return run


def _drifting(draw):
    strengths, parts = draw.normal(size=20), []
    for _ in range(40):
        strengths = strengths + 0.03 * draw.normal(size=20)
        parts.append(simulate(draw, strengths, 250, ties=0.2))
    matches = Matches(*map(np.concatenate, zip(*parts, strict=True)))
    return interval_coverage(update_after(matches, "window.half_life=1000"), strengths)


def _rankings_among_pairs(draw):
    strengths = draw.normal(size=20)
    batch = simulate(draw, strengths, 600).batch()
    items = np.argsort(-strengths - draw.gumbel(size=(20, 20))).ravel()
    levels, zeros = np.tile(np.arange(20), 20), np.zeros(20, dtype=np.int64)
    rankings = Events(20 * np.arange(21), items, levels, np.ones(20), zeros, zeros)
    engine = Engine(settings_of(*QUIET))
    engine.process(Batch.joined([batch, Batch(rankings, list(map(name_of, range(20))), zeros, ["default"])]))
    return interval_coverage(engine.boards["default"].update("end"), strengths)


DESIGNS = {
    "20 items, 5,000 votes": _design(20, 5000),
    "The same with 30% ties": _design(20, 5000, ties=0.3),
    "40 items, very uneven exposure, ties": _design(40, 2000, unevenness=1.5, ties=0.3),
    "100 items, 8 votes each": _design(100, 400),
    "40 items spread twice as wide, uneven": _design(40, 2000, spread=2, unevenness=1),
    "30 nearly equal items": _design(30, 10_000, spread=0.1),
    "A half-life of 1,000, uneven, ties": _design(20, 10_000, "window.half_life=1000", unevenness=1, ties=0.3),
    "The same half-life, and strengths that wander": _drifting,
    "Very unequal weights of importance": _design(20, 5000, "estimate.weights=importance", heavy=True),
    "A side advantage of 1 in log-odds": _design(20, 5000, "estimate.side_advantage=true", advantage=1, ties=0.2),
    "Two leagues that seldom meet": _leagues,
    "Four divisions, with 20 games between each two": _among(
        lambda _: np.tile(np.linspace(0.6, -0.6, 12), 4) - 1.5 * np.arange(4).repeat(12), _divisions
    ),
    "A ladder of 20, where only neighbours meet": _among(
        lambda _: -0.5 * np.arange(20), lambda *_: (np.arange(19).repeat(30), np.arange(1, 20).repeat(30))
    ),
    "Matchmaking among 100": _among(lambda draw: 1.5 * draw.normal(size=100), _matchmaking),
    "20 complete rankings among 600 pairs": _rankings_among_pairs,
    "200 items, 20 votes each, spread twice as wide": _design(200, 2000, spread=2),
    "The same, three times as wide": _design(200, 2000, spread=3),
}
LARGE_DESIGNS = {
    "800 items, uneven, ties": _design(800, 30_000, unevenness=1, ties=0.2),
    "A ladder of 1,000 with heavy-tailed activity, rivals within 100 places": placed_on_ladder(1000, 10_000, 100),
    "The same, within 20 places": placed_on_ladder(1000, 10_000, 20),
}
