"""Public logs, cut for prediction: every game of a period is predicted before any of them is learned."""

import csv
import gzip
import random
from itertools import groupby
from typing import NamedTuple

import numpy as np

from streamer import BucketRanker
from tests.support import public_data

_OUTCOMES = {1: "a", 0: "b", 0.5: "tie"}


class Game(NamedTuple):
    a: str
    b: str
    share: float
    """Side a's share of the win."""
    is_neutral: bool = False
    date: str | None = None
    scores: tuple[int, int] | None = None


class Cut(NamedTuple):
    past: list[Game]
    periods: list[list[Game]]


def football(data):
    rows = [row for row in _rows(data / "football" / "results.csv.gz") if row["home_score"].isdigit()]
    games = [_scored_game(row, "home_team", "away_team", "home_score", "away_score") for row in rows]
    return _by_day(games, "2010-01-01")


def nfl(data):
    rows = _rows(data / "nfl" / "nfl_games.csv.gz")
    return _by_day([_scored_game(row, "team1", "team2", "score1", "score2") for row in rows], "2000-07-01")


def tennis(data):
    """A period is one round of the tournaments that start on one date."""
    draw, past, periods = random.Random(0), [], []
    rows = _rows(data / "tennis" / "singles.csv.gz")
    for (digits, _), matches in groupby(rows, key=lambda row: (row["tourney_date"], row["round"])):
        date = f"{digits[:4]}-{digits[4:6]}-{digits[6:]}"
        games = [_with_drawn_sides(row["winner_id"], row["loser_id"], draw, date) for row in matches]
        if date < "2010-01-01":
            past += games
        else:
            periods.append(games)
    return Cut(past, periods)


def arena(data):
    return _second_half([Game(*result) for result in public_data.arena(data / "arena" / "human.json.gz")])


def shuffled_llmfao(data):
    games = [Game(*result) for result in public_data.llmfao(data / "llmfao" / "crowd-comparisons.csv")]
    return _second_half(random.Random(0).sample(games, len(games)))


def shuffled_cars(data, survey):
    draw, results = random.Random(0), public_data.cars(data / "cars" / f"prefs{survey}.csv")
    games = [_with_drawn_sides(winner, loser, draw) for winner, loser, _ in results]
    return _second_half(draw.sample(games, len(games)))


def library_chances(cut, settings=None):
    """Side a's, from a `BucketRanker` that is told the fields and `settings`."""
    first = cut.past[0]
    fields = {f"input.fields.{name}": name for name in _record(first)}
    ranker, chances = BucketRanker(settings=fields | (settings or {})), []
    ranker.learn_many([_record(game) for game in cut.past])
    for period in cut.periods:
        chances += [ranker.predict_proba_one(_fixture(game))["a"] for game in period]
        for game in period:
            ranker.learn_one(_record(game))
    return np.array(chances)


def log_loss(cut, chances):
    """A tie is half a win."""
    shares = np.array([game.share for period in cut.periods for game in period])
    chances = chances.clip(1e-6, 1 - 1e-6)
    return -float(np.mean(shares * np.log(chances) + (1 - shares) * np.log1p(-chances)))


def _fixture(game):
    """What is known before the game."""
    fixture = {"a": game.a, "b": game.b, "neutral": game.is_neutral}
    if game.date:
        fixture["ts"] = game.date
    return fixture


def _record(game):
    if game.scores:
        return _fixture(game) | {"score_a": game.scores[0], "score_b": game.scores[1]}
    return _fixture(game) | {"outcome": _OUTCOMES[game.share]}


def _rows(path):
    with gzip.open(path, "rt", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _scored_game(row, a, b, score_a, score_b):
    scores = int(row[score_a]), int(row[score_b])
    share = 0.5 if scores[0] == scores[1] else float(scores[0] > scores[1])
    return Game(row[a], row[b], share, row["neutral"] in ("TRUE", "1"), row["date"], scores)


def _with_drawn_sides(winner, loser, draw, date=None):
    if draw.random() < 0.5:
        return Game(winner, loser, 1.0, is_neutral=True, date=date)
    return Game(loser, winner, 0.0, is_neutral=True, date=date)


def _by_day(games, start):
    games = sorted(games, key=lambda game: game.date)
    days = groupby((game for game in games if game.date >= start), key=lambda game: game.date)
    return Cut([game for game in games if game.date < start], [list(day) for _, day in days])


def _second_half(games):
    half = len(games) // 2
    return Cut(games[:half], [[game] for game in games[half:]])
