"""The public data sets, as published."""

import json
from collections import Counter

import pytest

from tests.support.helpers import set_flags

CARS = ("winner=Item1 ID", "loser=Item2 ID")
FOOTBALL = ("a=home_team", "b=away_team", "score_a=home_score", "score_b=away_score", "ts=date")
F1 = ("contest=Track", "item=Driver", "rank=Position")


def items_of(event):
    places = [event.get(side) for side in ("winner", "loser", "a", "b")] + event.get("ranking", [])
    tied = [place if isinstance(place, list) else [place] for place in places if place]
    return [item for tie in tied for item in tie] + event.get("unranked", [])


@pytest.mark.parametrize(
    ("path", "fields", "events", "items"),
    [
        ("arena/human.json.gz", (), 26_919, 20),
        ("arena/gpt-3.5-turbo.json.gz", (), 26_919, 20),
        ("llmfao/crowd-comparisons.csv", (), 8931, 59),
        ("cars/prefs1.csv", CARS, 2973, 10),
        ("cars/prefs2.csv", CARS, 2429, 20),
        ("football/results.csv.gz", FOOTBALL, 49_520, 337),
        ("f1/Formula1_2024season_raceResults.csv", F1, 24, 24),
        ("preflib/00001-00000002.soi", (), 29_988, 9),
        ("preflib/00002-00000001.soi", (), 475, 4),
        ("preflib/00002-00000001.toc", (), 475, 4),
        ("preflib/00005-00000002.toi", (), 8980, 6),
        ("preflib/legacy/00005-00000002.toi", (), 8980, 6),
        ("preflib/00006-00000003.soc", (), 9, 14),
        ("preflib/00015-00000009.soc", (), 4, 115),
        ("preflib/00046-00000003.soc", (), 19, 200),
    ],
)
def test_no_row_is_lost(read, data, path, fields, events, items):
    found = read(data / path, *fields).clean
    assert (len(found), len({item for event in found for item in items_of(event)})) == (events, items)


def test_every_driver_of_every_race_is_placed(read, data):
    races = read(data / "f1/Formula1_2024season_raceResults.csv", *F1).clean
    assert (sum(len(items_of(race)) for race in races), sum(len(race.get("unranked", ())) for race in races)) == (
        479,
        48,
    )


def test_both_preflib_formats_hold_the_same_ballots(read, data):
    current, legacy = (read(data / folder / "00005-00000002.toi").clean for folder in ("preflib", "preflib/legacy"))
    assert Counter(map(json.dumps, current)) == Counter(map(json.dumps, legacy))


def test_the_car_survey_has_its_known_median(cli, data):
    flags = set_flags("counts.min_pair_count=0", *(f"input.fields.{field}" for field in CARS))
    median = cli("replay", data / "cars/prefs1.csv", "--json", *flags).messages[-2]["median"]
    assert (" ".join(median["order"]), median["risk"]) == ("6 8 10 2 7 9 5 1 4 3", pytest.approx(15.560117))
