import copy
import inspect
import pickle
import random

import numpy as np
import pandas as pd
import pytest
import river
from river.checks import clf, common

from streamer.api.ranker import BucketRanker
from tests.support.helpers import alerts_in, messages_of

RIVER = tuple(map(int, river.__version__.split(".")[:2]))
ITEMS = list("abcdef")


def votes(count, order=ITEMS, seed=0):
    draw = random.Random(seed)
    pairs = [sorted(draw.sample(order, 2), key=order.index, reverse=draw.random() < 0.1) for _ in range(count)]
    return [{"winner": winner, "loser": loser} for winner, loser in pairs]


DRIFTING = votes(1500) + votes(500, ITEMS[::-1], seed=1)


def learned(events, **parameters):
    ranker = BucketRanker(**parameters)
    ranker.learn_many(events)
    return ranker


# Those that need no data. River lists them in a generator that goes on to import scikit-learn.
GENERAL_CHECKS = [
    check
    for name, check in vars(common).items()
    if name.startswith("check_") and list(inspect.signature(check).parameters) == ["model"]
]
# The other checks on data drop features at random, which leaves no event, or need another kind of estimator.
# Older versions of river lack some of these.
DATA_CHECKS = [
    getattr(common, name)
    for name in (
        "check_learn_one",
        "check_pickling",
        "check_shuffle_features_no_impact",
        "check_no_state_aliasing_with_input",
        "check_clone_is_independent",
        "check_predict_one_pure",
        "check_predict_one_before_any_learn",
        "check_seeding_is_idempotent",
        "check_bounded_memory_growth",
    )
    if hasattr(common, name)
] + [clf.check_predict_proba_one]


@pytest.mark.parametrize("parameters", [{}, {"window": 50, "settings": {"buckets.epsilon": 1}}], ids=["plain", "set"])
@pytest.mark.parametrize("check", GENERAL_CHECKS + DATA_CHECKS, ids=lambda check: check.__name__)
def test_passes_rivers_check(check, parameters):
    assert len(GENERAL_CHECKS) >= (14 if RIVER >= (0, 25) else 11)
    assert len(DATA_CHECKS) >= (7 if RIVER >= (0, 26) else 4)
    games = [({"a": vote["winner"], "b": vote["loser"]}, True) for vote in votes(60)]
    check(BucketRanker(**parameters), *([games] if check in DATA_CHECKS else []))


def test_gives_the_services_results_one_by_one_and_at_once():
    expected = messages_of(DRIFTING, "window.events=400")
    one_by_one, alerts = BucketRanker(window=400), []
    for event in DRIFTING:
        one_by_one.learn_one(event)
        assert one_by_one.drift_detected == bool(one_by_one.alerts)
        alerts += one_by_one.alerts
    at_once = learned(DRIFTING, window=400)
    assert alerts == at_once.alerts == alerts_in(expected)
    assert alerts[0]["events"] > 1500
    assert one_by_one.report() == at_once.report() == expected[-1]
    assert (at_once.drift_detected, one_by_one.drift_detected) == (True, False)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda ranker: pickle.loads(pickle.dumps(ranker))])
def test_a_copy_carries_on_alike_and_a_clone_starts_afresh(duplicate):
    original = learned(DRIFTING[:1400], half_life=500)
    twin = duplicate(original)
    for ranker in (original, twin):
        ranker.learn_many(DRIFTING[1400:])
    assert twin.report() == original.report()
    assert duplicate(twin).alerts == original.alerts != []
    assert (original.clone().half_life, original.clone().report()["events"]) == (500, 0)


def test_predicts_win_shares_and_follows_new_events():
    ranker, pair = BucketRanker(), {"a": 7, "b": "x"}
    assert (ranker.predict_proba_one(pair), ranker.predict_one(pair)) == ({"a": 0.5, "b": 0.5}, "tie")
    ranker.learn_many([{"winner": "7", "loser": "x"}, {"a": "x", "b": 7, "outcome": "tie"}])
    assert (ranker.predict_proba_one(pair), ranker.predict_one(pair)) == ({"a": 0.75, "b": 0.25}, "a")
    ranker.learn_one({"winner": "x", "loser": 7, "weight": 4})
    assert (ranker.predict_proba_one(pair), ranker.predict_one(pair)) == ({"a": 0.25, "b": 0.75}, "b")
    assert ranker.predict_proba_one({"a": "x", "b": "stranger"})["a"] == 0.5


def test_an_unseen_pair_is_predicted_through_common_opponents():
    chain = [{"winner": "a", "loser": "b"}, {"winner": "b", "loser": "c"}] * 10
    assert learned(chain).predict_proba_one({"a": "a", "b": "c"})["a"] > 0.9
    assert learned(chain, min_pair_count=0).predict_proba_one({"a": "a", "b": "c"})["a"] == 0.5


def test_a_data_frame_with_gaps_numbers_and_times():
    events = [
        {"winner": 1, "loser": 2, "weight": 2.5, "ts": "2024-01-15T00:00:00Z"},
        {"a": 2, "b": 3, "outcome": "tie", "ts": "2024-01-16T00:00:00Z"},
        {"ranking": [3, 1], "ts": "2024-01-17T00:00:00Z"},
    ]
    frame = pd.DataFrame(events).assign(ts=lambda frame: pd.to_datetime(frame.ts).dt.tz_convert("Asia/Tokyo"))
    assert learned(frame).report() == learned(events).report()
    assert learned(frame).report()["ts"] == "2024-01-17T00:00:00Z"


def test_numpy_values_and_named_columns():
    ranker = BucketRanker(settings={"input.fields.ranking": "order"})
    ranker.learn_one({"order": np.array([2, 0, 1]), "weight": np.float32(2), "ts": np.datetime64("2024-01-15", "ns")})
    assert (ranker.report()["median"]["order"], ranker.report()["ts"]) == (["2", "0", "1"], "2024-01-15T00:00:00Z")


def test_boards_are_kept_apart():
    ranker = learned([{"winner": "a", "loser": "b", "board": "x"}, {"winner": "b", "loser": "a", "board": "y"}])
    assert [ranker.report(board)["median"]["order"] for board in "xy"] == [["a", "b"], ["b", "a"]]
    assert ranker.predict_one({"a": "a", "b": "b", "board": "y"}) == "b"
    with pytest.raises(ValueError, match="name one of the boards"):
        ranker.report()
    with pytest.raises(ValueError, match="no event had the board 'z'"):
        ranker.report("z")


@pytest.mark.parametrize("bad", [{"winner": "a", "loser": "a"}, {"winner": "\ud800", "loser": "a"}, "a"])
def test_a_bad_event_is_named_and_nothing_is_counted(bad):
    ranker = BucketRanker()
    with pytest.raises(ValueError, match="position 3"):
        ranker.learn_many([*votes(3), bad])
    assert ranker.report()["events"] == 0


def test_an_event_beyond_a_limit_is_reported():
    ranker = learned([{"winner": "a", "loser": "b"}], settings={"limits.items_per_board": 2})
    with pytest.raises(ValueError, match=r"1 event of 1 not counted.*limits\.items_per_board"):
        ranker.learn_one({"winner": "a", "loser": "c"})


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"window": "soon"}, "window.time must be a duration"),
        ({"window": 5, "half_life": 5}, "one window"),
        ({"window": 5, "settings": {"window.events": 6}}, "both as a parameter"),
        ({"settings": {"bucket.epsilon": 1}}, "did you mean buckets.epsilon"),
    ],
)
def test_wrong_parameters_fail_at_once(parameters, message):
    with pytest.raises(ValueError, match=message):
        BucketRanker(**parameters)


@pytest.mark.parametrize("settings", [{}, {"counts.min_pair_count": 0}, {"counts.min_pair_count": 5}])
@pytest.mark.parametrize("weight", [1, 1e12])
@pytest.mark.parametrize(
    "log",
    [
        [{"winner": "a", "loser": "z"}],
        [{"ranking": list("abcz")}] * 3,
        [{"winner": winner, "loser": loser} for winner, loser in zip("abcdefgh", "bcdefghz", strict=True)],
    ],
)
def test_no_prediction_is_certain(log, weight, settings):
    ranker = BucketRanker(settings=settings)
    ranker.learn_many([event | {"weight": weight} for event in log])
    for _ in range(2):
        for pair in ({"a": "a", "b": "z"}, {"a": "z", "b": "a"}):
            assert all(0 < chance < 1 for chance in ranker.predict_proba_one(pair).values())
        ranker.learn_one(log[0])
