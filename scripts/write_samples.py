"""Writes the simulated logs in streamer/samples/. The same seeds give the same files."""

import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import permutations

from streamer.samples.paths import sample

START = datetime(2025, 1, 1, tzinfo=UTC)


def arena() -> Iterator[tuple[object, ...]]:
    """Strengths are on Elo's scale. From vote 5,001 on, birch has lost 250 points. Larch joins for the last three."""
    draw = random.Random(1)
    names = ["amber", "birch", "cedar", "delta", "ember", "fjord", "grove", "heron", "inlet", "jade", "kelp"]
    strengths = dict(zip(names, (1220, 1205, 1200, 1080, 1070, 1060, 940, 930, 925, 790, 780), strict=True))
    yield "ts", "model_a", "model_b", "winner"
    for vote in range(6000):
        if vote == 5000:
            strengths["birch"] -= 250
        a, b = draw.sample(names, 2)
        if vote >= 5997:
            a, strengths["larch"] = "larch", 1100
        chance = 1 / (1 + 10 ** ((strengths[b] - strengths[a]) / 400))
        tie, luck = 0.4 * chance * (1 - chance), draw.random()
        winner = "model_a" if luck < chance - tie / 2 else "tie" if luck < chance + tie / 2 else "model_b"
        yield f"{START + timedelta(minutes=7 * vote):%Y-%m-%dT%H:%MZ}", a, b, winner


def league() -> Iterator[tuple[object, ...]]:
    """Goals are Poisson. The home side scores 40% more, and strengths wander from season to season."""
    draw = random.Random(2)
    towns = "Ashby Brook Colne Dale Eyam Firle Glen Holt Ince Kirk Lyme Marsh Nene Oakham"
    strengths = {town: draw.gauss(0, 0.3) for town in towns.split()}
    yield "date", "home_team", "away_team", "home_score", "away_score"
    for season in range(10):
        matches = draw.sample(list(permutations(strengths, 2)), 14 * 13)
        for number, (home, away) in enumerate(matches):
            gap = strengths[home] - strengths[away]
            day = START.replace(year=2015 + season) + timedelta(days=7 * (number // 7))
            yield f"{day:%Y-%m-%d}", home, away, goals(draw, 1.54 * math.exp(gap)), goals(draw, 1.1 * math.exp(-gap))
        strengths = {town: strength + draw.gauss(0, 0.08) for town, strength in strengths.items()}


def goals(draw: random.Random, mean: float) -> int:
    count, minutes = 0, draw.expovariate(mean)
    while minutes < 1:
        count, minutes = count + 1, minutes + draw.expovariate(mean)
    return count


def survey() -> Iterator[tuple[object, ...]]:
    """Plackett-Luce, with other tastes in each city."""
    draw = random.Random(3)
    teas = ["assam", "chai", "earl grey", "jasmine", "mint", "oolong", "rooibos", "sencha"]
    tastes = {"Northport": (2, 0.9, 2, 0, 0, 0.8, -1, -1), "Southport": (0, 2, -1, 1, 2.1, 1, -1, 0)}
    yield "board", "ranking"
    for _ in range(600):
        city = draw.choice(list(tastes))
        liking = {teas[at]: tastes[city][at] - math.log(draw.expovariate(1)) for at in draw.sample(range(8), 4)}
        yield city, " > ".join(sorted(liking, key=liking.__getitem__, reverse=True))


def files() -> dict[str, str]:
    return {
        make.__name__: "".join(",".join(map(str, row)) + "\n" for row in make()) for make in (arena, league, survey)
    }


if __name__ == "__main__":
    for name, text in files().items():
        sample(name).write_bytes(text.encode())
