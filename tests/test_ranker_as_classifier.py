"""`BucketRanker` predicts from the fields that it learns from, and river can score it."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import yaml
from river import compose, evaluate, metrics

from streamer import BucketRanker
from tests.support.games import games

GAMES = games(300, home=0.8)
SIDED = {"estimate.side_advantage": True, "input.fields.neutral": "venue.neutral"}
LABELS = {
    "letters": lambda game: game["outcome"],
    "bools": lambda game: game["outcome"] == "a",
    "numpy's bools": lambda game: np.bool_(game["outcome"] == "a"),
    "bits": lambda game: int(game["outcome"] == "a"),
    "names": lambda game: game[game["outcome"]],
    "fields": lambda game: f"model_{game['outcome']}",
}


def dataset(labels, records=GAMES):
    return [({"model_a": game["a"], "model_b": game["b"]}, LABELS[labels](game)) for game in records]


def learned(records, settings=None):
    ranker = BucketRanker(settings=settings)
    ranker.learn_many(records)
    return ranker


@pytest.fixture(scope="module")
def winners_chances():
    """What each game's winner was given just before it, by the released calls alone."""
    ranker, chances = BucketRanker(), []
    for game in GAMES:
        chances.append(ranker.predict_proba_one({"a": game["a"], "b": game["b"]})[game["outcome"]])
        ranker.learn_one(event=game)
    return np.array(chances)


@pytest.mark.parametrize("labels", LABELS)
def test_progressive_validation_scores_every_kind_of_label_alike(labels, winners_chances):
    ranker = BucketRanker()
    accuracy = evaluate.progressive_val_score(dataset(labels), ranker, metrics.Accuracy())
    even = np.mean(winners_chances == 0.5)
    assert 0 <= accuracy.get() - np.mean(winners_chances > 0.5) + 1e-12 <= even < 0.05
    assert ranker.report() == learned(GAMES).report()


@pytest.mark.parametrize(("labels", "metric"), [("bools", metrics.LogLoss), ("letters", metrics.CrossEntropy)])
@pytest.mark.parametrize("piped", [False, True], ids=["alone", "in a pipeline"])
def test_rivers_log_loss_is_right_from_the_first_event(labels, metric, piped, winners_chances):
    model = compose.Select("model_a", "model_b") | BucketRanker() if piped else BucketRanker()
    found = evaluate.progressive_val_score(dataset(labels), model, metric())
    assert found.get() == pytest.approx(-np.log(winners_chances.clip(1e-15, 1 - 1e-15)).mean())


def test_delayed_labels_and_the_area_under_the_curve():
    loss = evaluate.progressive_val_score(dataset("bools")[:20], BucketRanker(), metrics.LogLoss(), delay=50)
    assert loss.get() == pytest.approx(math.log(2))
    assert evaluate.progressive_val_score(dataset("bools"), BucketRanker(), metrics.ROCAUC()).get() > 0.7


@pytest.mark.parametrize(
    ("y", "keys"),
    [("b", ["a", "b"]), (False, [True, False]), ("coffee", ["tea", "coffee"]), ("right", ["left", "right"])],
)
def test_predictions_are_keyed_like_the_labels_and_a_pickle_remembers_how(y, keys):
    ranker, x = BucketRanker(), {"left": "tea", "right": "coffee"}
    ranker.learn_one(x=x, y=y)
    ranker.learn_one(x, "tie")
    for each in (ranker, pickle.loads(pickle.dumps(ranker))):
        chances = each.predict_proba_one(x)
        assert list(chances.items()) == [(keys[0], 0.25), (keys[1], 0.75)]
        assert (chances["a"], chances.get("tie"), each.predict_one(x)) == (0.25, None, y)
        assert type(chances) is dict if y == "b" else chances.get(False) == 0.75
        assert yaml.safe_load(yaml.safe_dump(chances)) == chances
    assert list(ranker.clone().predict_proba_one(x)) == ["a", "b"]


def test_a_label_that_reads_in_two_ways_is_read_like_the_last():
    x = {"a": "b", "b": "a"}
    by_side, by_name = BucketRanker(), BucketRanker()
    by_name.learn_one({"a": "c", "b": "d", "board": "other"}, "c")
    for ranker in (by_side, by_name):
        ranker.learn_one(x, "a")
    assert [each.report("default")["median"]["order"] for each in (by_side, by_name)] == [["b", "a"], ["a", "b"]]
    numbered = BucketRanker()
    numbered.learn_one({"a": 0, "b": 1}, 1)
    assert numbered.report()["median"]["order"] == ["1", "0"]


def test_y_outranks_an_outcome_in_x_and_the_other_fields_count():
    ranker, x = BucketRanker(), {"model_a": "x", "model_b": "y", "winner": "model_a", "board": "chat"}
    ranker.learn_one(x | {"weight": 1.5, "tstamp": 1705276800}, "b", w=2)
    ranker.learn_one(x)
    assert ranker.predict_proba_one(x) == {"a": 0.25, "b": 0.75}
    assert ranker.report("chat")["ts"] == "2024-01-15T00:00:00Z"


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        ({"a": "x", "b": "y"}, "z", "y must be"),
        ({"a": "x", "b": "y"}, 0.5, "y must be"),
        ({"a": "x", "b": "x"}, True, "compared with itself"),
        ({"ranking": ["x", "y"]}, True, "needs 'a' and 'b'"),
        ("x", True, "must be a dictionary"),
    ],
)
def test_a_bad_example_changes_nothing(x, y, message):
    ranker = BucketRanker()
    with pytest.raises(ValueError, match=message):
        ranker.learn_one(x, y)
    assert (ranker.report()["events"], ranker.predict_one({"a": "x", "b": "y"})) == (0, "tie")


@pytest.mark.parametrize(
    ("fields", "sides", "outcome"),
    [
        ({}, ("home_team", "away_team"), {"winner": "x"}),
        ({}, ("player1", "player2"), {"winner": "x"}),
        ({}, ("winner", "loser"), {}),
        (
            {"a": "host", "b": "guest", "score_a": "for", "score_b": "against"},
            ("host", "guest"),
            {"for": 2, "against": 1},
        ),
        ({"winner": "chosen", "loser": "rejected"}, ("chosen", "rejected"), {}),
    ],
)
def test_it_predicts_from_the_fields_that_it_learns_from(fields, sides, outcome):
    x = dict(zip(sides, "xy", strict=True))
    settings = {f"input.fields.{role}": name for role, name in fields.items()}
    ranker = learned([x | outcome] * 3 + [{"a": "x", "b": "y", "outcome": "b"}] * (not fields), settings)
    chance = 0.8 if fields else 0.75
    for asked in (x, pd.Series(x), {"a": "x", "b": "y"}):
        assert ranker.predict_proba_one(asked) == {"a": chance, "b": 1 - chance}
    with pytest.raises(ValueError, match="no two items"):
        ranker.predict_one({sides[0]: "x"})


def test_sides_are_read_before_a_winner_and_a_loser():
    ranker = learned([{"winner": "x", "loser": "y"}])
    assert ranker.predict_one({"left": "y", "right": "x", "winner": "x", "loser": "y"}) == "b"


def test_the_board_comes_from_the_users_field_or_from_board():
    records = [{"winner": "x", "loser": "y", "league": "one"}, {"winner": "y", "loser": "x", "league": "two"}]
    ranker = learned(records, {"input.fields.board": "league"})
    asked = [{"league": "one"}, {"league": "two"}, {"board": "two"}, {"league": "new"}]
    assert [ranker.predict_one({"a": "x", "b": "y"} | each) for each in asked] == ["a", "b", "b", "tie"]


def test_side_a_has_its_advantage_unless_the_ground_is_neutral():
    records = [game | {"venue": {"neutral": number % 5 == 0}} for number, game in enumerate(GAMES)]
    ranker, apart = learned(records, SIDED), BucketRanker(settings=SIDED)
    for game in records:
        apart.learn_one({key: game[key] for key in ("a", "b", "venue")}, game["outcome"])

    def log_odds(x):
        chances = ranker.predict_proba_one(x)
        assert apart.predict_proba_one(x) == chances
        return math.log(chances["a"] / chances["b"])

    pair, neutral = {"a": "team-1", "b": "team-2"}, {"venue": {"neutral": "yes"}}
    advantage = log_odds({"a": "new", "b": "newer"})
    assert advantage == pytest.approx(0.8, abs=0.3)
    assert log_odds(pair) - log_odds(pair | neutral) == pytest.approx(advantage)
    assert log_odds({"winner": "team-1", "loser": "team-2"}) == log_odds(pair | neutral)
    assert log_odds({"a": "team-2", "b": "team-1"} | neutral) == pytest.approx(-log_odds(pair | neutral))
