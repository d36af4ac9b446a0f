"""Every way in reads names alike, under `input.numeric_names`, `input.not_items` and `items.aliases`."""

import json
import random

import pandas as pd
import polars as pl
import pytest
import yaml

from streamer import BucketRanker, rank
from tests.support.formats import WRITERS
from tests.support.helpers import set_flags, updates_in

ITEMS = ["7", "12", "amber", "birch", "cedar"]
OLD_NAMES = {"ambr": "amber", "older": "ambr", "99": "birch"}


class Log:
    """Seeded games in `clean`, and in `written` the same with other spellings, and with byes among them."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.settings, self.spellings = {}, {item: [item] for item in ITEMS}
        self.spellings["7"].append(7)
        # The seeds from 0 to 7 have each combination of the three settings.
        if seed & 1:
            self.settings["input.numeric_names"] = "true"
            self.spellings["7"] += ["7.0", 7.0]
            self.spellings["12"] += ["12.00"]
        if seed & 2:
            self.settings["items.aliases"] = ",".join(f"{old}={new}" for old, new in OLD_NAMES.items())
            self.spellings["amber"] += ["ambr", "older"]
            self.spellings["birch"] += [99, "99.0"] if seed & 1 else [99]
        if seed & 4:
            self.settings["input.not_items"] = "BYE"
        self.clean, self.written = [], []
        for _ in range(draw.choice([20, 150])):
            left, right = draw.sample(ITEMS, 2)
            rest = {"board": draw.choice(["north", "south"]), "weight": draw.choice([0.5, 1.0, 3.0])}
            game = {"left": left, "right": right, "winner": draw.choice([left, left, right, "tie"])}
            self.clean.append(game | rest)
            self.written.append({field: self.spelt(name) for field, name in game.items()} | rest)
            if seed & 4 and draw.random() < 0.2:
                self.written.append({"left": left, "right": "BYE", "winner": left} | rest)

    def spelt(self, name):
        return self.draw.choice(self.spellings.get(name, [name]))

    def as_text(self):
        return [game | {field: str(game[field]) for field in ("left", "right", "winner")} for game in self.written]


def in_one_call(events, settings):
    ranker = BucketRanker(settings=settings)
    ranker.learn_many(events)
    return ranker


def one_at_a_time(events, settings):
    ranker = BucketRanker(settings=settings)
    for event in events:
        ranker.learn_one(event)
    return ranker


def with_labels(events, settings):
    ranker = BucketRanker(settings=settings)
    for event in events:
        ranker.learn_one({field: value for field, value in event.items() if field != "winner"}, event["winner"])
    return ranker


def standings(result):
    return {board: json.loads(json.dumps(result.report(board)["items"])) for board in ("north", "south")}


@pytest.mark.parametrize("seed", range(16))
def test_all_give_the_standings_and_the_chances_of_the_clean_log(cli, log_file, seed):
    log = Log(seed)
    clean, settings = in_one_call(log.clean, {}), log.settings
    indexed = pd.DataFrame(log.written).set_index(["board", "weight"])
    rankers = [in_one_call(each, settings) for each in (log.written, indexed, pl.DataFrame(log.as_text()))]
    rankers += [one_at_a_time(log.written, settings), with_labels(log.written, settings)]
    for result in (*rankers, rank(log.written, settings=settings), rank(indexed, settings=settings)):
        assert standings(result) == standings(clean)

    flags = set_flags(*(f"{key}={value}" for key, value in settings.items()))
    for ending, records in (("jsonl", log.written), ("csv", log.written), ("parquet", log.as_text())):
        messages = cli("replay", log_file(WRITERS[ending](records), f"log.{ending}"), "--json", *flags).messages
        assert {update["board"]: update["items"] for update in updates_in(messages)} == standings(clean)
        assert messages[-1]["rejected"] == 0

    for game in log.clean[:10]:
        asked = {"left": log.spelt(game["left"]), "right": log.spelt(game["right"]), "board": game["board"]}
        expected = list(clean.predict_proba_one(game).values())
        for ranker in rankers:
            chances = ranker.predict_proba_one(asked)
            assert list(chances.values()) == pytest.approx(expected)
            assert (type(chances) is dict) == (list(chances) == ["a", "b"])
            assert set(map(type, chances.values())) == {float}
            assert yaml.safe_load(yaml.safe_dump(chances)) == chances


def test_a_stand_in_is_predicted_as_an_unknown_item_is():
    ranker = in_one_call([{"winner": "x", "loser": "y"}], {"input.not_items": "BYE"})
    assert ranker.predict_proba_one({"a": "x", "b": "BYE"}) == {"a": 0.5, "b": 0.5}


def test_chances_are_keyed_by_the_names_that_were_asked_about():
    ranker = BucketRanker(settings={"items.aliases": "old=new"})
    ranker.learn_one({"a": "new", "b": "x"}, "old")
    assert list(ranker.predict_proba_one({"a": "old", "b": "x"})) == ["old", "x"]
    assert ranker.predict_one({"a": "x", "b": "old"}) == "old"
    with pytest.raises(ValueError, match=r"compared with itself, under items\.aliases"):
        ranker.learn_one({"a": "new", "b": "old"}, "a")


def test_an_old_name_of_1_is_not_taken_for_a_win_of_side_a():
    ranker = BucketRanker(settings={"items.aliases": "1=birch"})
    ranker.learn_one({"a": "amber", "b": "birch"}, 1)
    assert ranker.report()["median"]["order"] == ["birch", "amber"]
