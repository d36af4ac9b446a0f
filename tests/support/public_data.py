"""Public data sets as matrices of wins, for the measuring scripts and the tests. Each reader takes a file."""

import csv
import gzip
import json

import numpy as np


def wins_of(results):
    """From (first, second, the first one's share of the win). Returns the matrix and the sorted names."""
    names = sorted({name for result in results for name in result[:2]})
    number = {name: index for index, name in enumerate(names)}
    wins = np.zeros((len(names), len(names)))
    for first, second, share in results:
        wins[number[first], number[second]] += share
        wins[number[second], number[first]] += 1 - share
    return wins, names


def _open(path):
    return (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8")


def cars(path):
    with _open(path) as file:
        return [(row["Item1 ID"], row["Item2 ID"], 1) for row in csv.DictReader(file, skipinitialspace=True)]


def arena(path):
    with _open(path) as file:
        rows = [json.loads(line) for line in file]
    return [(row["model_a"], row["model_b"], {"model_a": 1, "model_b": 0}.get(row["winner"], 0.5)) for row in rows]


def llmfao(path):
    with _open(path) as file:
        shares = {"left": 1, "right": 0, "tie": 0.5}
        return [(row["left"], row["right"], shares[row["winner"]]) for row in csv.DictReader(file)]


def football(path, since=""):
    with _open(path) as file:
        rows = [row for row in csv.DictReader(file) if row["date"] >= since and row["home_score"].isdigit()]
    leads = [int(row["home_score"]) - int(row["away_score"]) for row in rows]
    return [
        (row["home_team"], row["away_team"], (np.sign(lead) + 1) / 2) for row, lead in zip(rows, leads, strict=True)
    ]


def preflib_rankings(path):
    """Of a .soc file: one row for each voter, with items from 0."""
    lines = [line.split(":") for line in path.read_text(encoding="utf-8").splitlines() if line and line[0] != "#"]
    return np.array([[int(item) - 1 for item in order.split(",")] for count, order in lines for _ in range(int(count))])


def shares_of(rankings):
    places = np.argsort(rankings, axis=1)
    return sum(row[:, None] < row for row in places) / len(rankings)


def lolib(path):
    return np.loadtxt(path)
