"""Simulated tournaments, in which earlier results decide who meets next."""

import numpy as np
from scipy.special import expit

from streamer.maths.scores import MEAN_SCORE, POINTS_PER_LOG_ODDS
from tests.support.matches import Matches, interval_coverage, update_after


class Tournament:
    """Plays series that end when one side has `wins` wins, and keeps every game."""

    def __init__(self, draw, strengths, wins):
        self.draw, self.strengths, self.wins = draw, strengths, wins
        self.games = []

    def series(self, a, b):
        """Returns the winner and the loser."""
        chance, won = expit(self.strengths[a] - self.strengths[b]), {a: 0, b: 0}
        while max(won.values()) < self.wins:
            winner = a if self.draw.random() < chance else b
            won[winner] += 1
            self.games.append((a, b, winner == a))
        return (a, b) if winner == a else (b, a)

    def round(self, players):
        """Neighbours in the list meet. Returns the winners and the losers."""
        results = [self.series(a, b) for a, b in zip(players[::2], players[1::2], strict=True)]
        return [winner for winner, _ in results], [loser for _, loser in results]

    def players(self):
        return self.draw.permutation(len(self.strengths)).tolist()

    def matches(self):
        a, b, a_won = map(np.array, zip(*self.games, strict=True))
        return Matches(a, b, a_won.astype(float), np.ones(len(a)))


def knockout(draw, strengths, wins, seasons=1):
    tournament = Tournament(draw, strengths, wins)
    for _ in range(seasons):
        alive = tournament.players()
        while len(alive) > 1:
            alive, _ = tournament.round(alive)
    return tournament.matches()


def double_elimination(draw, strengths, wins):
    tournament = Tournament(draw, strengths, wins)
    upper, lower = tournament.round(tournament.players())
    while len(upper) > 1:
        lower, _ = tournament.round(lower)
        upper, dropped = tournament.round(upper)
        lower = [tournament.series(a, b)[0] for a, b in zip(lower, reversed(dropped), strict=True)]
    tournament.series(upper[0], lower[0])
    return tournament.matches()


def swiss(draw, strengths, wins, rounds):
    tournament, points = Tournament(draw, strengths, wins), np.zeros(len(strengths))
    for _ in range(rounds):
        winners, _ = tournament.round(sorted(tournament.players(), key=points.__getitem__))
        points[winners] += 1
    return tournament.matches()


def king_of_the_hill(draw, strengths, wins, turns=1):
    """The winner stays on, and every player gets that many turns to challenge."""
    tournament = Tournament(draw, strengths, wins)
    king, *challengers = [player for _ in range(turns) for player in tournament.players()]
    for challenger in challengers:
        if challenger != king:
            king, _ = tournament.series(king, challenger)
    return tournament.matches()


def _design(play, size, spread, **options):
    def run(draw):
        """How far the highest score lies above that item's truth, and the share of intervals that hold the truth."""
        strengths = spread * draw.normal(size=size)
        update = update_after(play(draw, strengths, **options))
        leader = max(update.items, key=lambda each: each.score)
        truth = MEAN_SCORE + POINTS_PER_LOG_ODDS * (strengths[int(leader.item)] - strengths.mean())
        return leader.score - truth, interval_coverage(update, strengths)[0]

    return run


TOURNAMENTS = {
    "A knockout of 1,024, best of five": _design(knockout, 1024, 1.5, wins=3),
    "A knockout of 256, best of three": _design(knockout, 256, 1.0, wins=2),
    "A knockout of 128 close players, best of seven": _design(knockout, 128, 0.7, wins=4),
    "Double elimination of 256, best of three": _design(double_elimination, 256, 1.0, wins=2),
    "A Swiss of 512, ten rounds": _design(swiss, 512, 1.5, wins=1, rounds=10),
    "A Swiss of 256, eight rounds, best of three": _design(swiss, 256, 1.0, wins=2, rounds=8),
    "King of the hill among 300, best of five": _design(king_of_the_hill, 300, 1.0, wins=3),
}
