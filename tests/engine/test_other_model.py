"""Everything that is published follows the model, and not the sums of the pairs."""

import numpy as np
import pytest
from msgspec.structs import replace

from streamer.engine.update import figures
from streamer.engine.update.estimate import estimate_board
from streamer.maths.logistic import Logistic
from streamer.maths.model import SIDE, Description, Model
from streamer.maths.pairs import MetPairs
from streamer.maths.rivals import Rivals
from streamer.maths.scores import POINTS_PER_LOG_ODDS, Scores
from tests.support.matches import board_after, name_of, simulate

NO_PAIRS = np.zeros((0, 2), dtype=np.int32)


class GivenRatings(Model):
    """A model that knows no pairs at all."""

    def __init__(self, strengths):
        self.strengths, self.variances = strengths, np.full(len(strengths), 0.01)
        self.groups = np.zeros(len(strengths), dtype=np.int64)
        self.logistic = Logistic(strengths, self.variances, self.groups)
        self.met = MetPairs(NO_PAIRS, np.zeros((0, 2)), None)
        self.coefficients = {SIDE: 0.5}

    @property
    def scores(self):
        games = np.full(len(self.strengths), 100.0)
        return Scores(self.strengths, self.variances, self.variances, None, {SIDE: 0.04}, 1.0, games, games, 0 * games)

    def among(self, items):
        return GivenRatings(self.strengths[items])

    def rivals(self):
        return Rivals.of(len(self.strengths), NO_PAIRS, np.zeros(0), np.zeros(0), 1.0)

    def distortion_interval(self, ranked, order, buckets):
        return 0.0, 2 * buckets.distortion

    def description(self):
        return Description("shrunk", prior=7.0)


@pytest.mark.parametrize("size", [8, 1200])
def test_an_update_follows_a_model_that_contradicts_the_counts(monkeypatch, size):
    log = simulate(np.random.default_rng(0), np.linspace(2, -2, size), 30 * size)
    board = board_after(log, f"items.hidden={name_of(0)}")
    assert int(board.update("end").median.order[0]) < size / 2

    strengths = np.repeat([-1.0, 1.0], size // 2) + np.linspace(-0.01, 0.01, size)
    model = GivenRatings(strengths)
    monkeypatch.setattr(figures, "estimate_board", lambda view: replace(estimate_board(view), model=model))
    update = board.update("end")

    best_first = [name_of(item) for item in range(size - 1, 0, -1)]
    assert update.median.order == best_first
    assert update.tiers.order == [best_first[: size // 2], best_first[size // 2 :]]
    assert [each.score for each in update.items] == pytest.approx(1000 + POINTS_PER_LOG_ODDS * strengths[:0:-1])
    assert update.median.risk == pytest.approx(np.triu(model.matrix()[1:, 1:]).sum(), rel=1e-6)
    assert update.estimate.side_advantage.interval == pytest.approx(POINTS_PER_LOG_ODDS * np.array([0.1, 0.9]))
    assert model.predictions(np.array([0]), np.array([-1]), {SIDE: 1}) == pytest.approx(1 / (1 + np.exp(-0.5)))
