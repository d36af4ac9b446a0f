"""Events that wait change nothing that can be seen, and stepped predictions stay near those of a new fit."""

import pickle
import random

import numpy as np
import pytest

from streamer import BucketRanker
from streamer.engine.update.estimate import estimate_board
from streamer.maths.model import SIDE
from tests.support.helpers import reversed_votes, timed, votes


def outcome_of(learn, record):
    try:
        learn(record)
    except ValueError as error:
        return str(error)
    return None


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"limits.items_per_board": 7, "window.events": 50},
        {"limits.state_size": "120KB"},
        {"boards.expire_after": "30s", "limits.boards": 1},
        {"drift.restart_counts": True, "input.fields.id": "id"},
    ],
    ids=str,
)
def test_alerts_errors_and_state_are_those_of_counting_each_event_at_once(settings):
    draw = random.Random(0)
    log = votes(700, noise=1) + reversed_votes(votes(300, noise=1)) + votes(200, items=12) + votes(99, board="other")
    log = [record | {"id": draw.randrange(5000)} for record in timed(log)]
    lazy, eager, alerts = BucketRanker(settings=settings), BucketRanker(settings=settings), 0
    for record in log:
        assert outcome_of(lazy.learn_one, record) == outcome_of(eager.learn_many, [record])
        alerts += eager.drift_detected
        if eager.drift_detected or draw.random() < 0.03:
            assert lazy.alerts == eager.alerts
    assert alerts
    assert lazy.__getstate__() == eager.__getstate__()


def test_an_alert_of_an_earlier_call_is_not_the_last_calls():
    ranker, log = BucketRanker(), votes(700, noise=1) + reversed_votes(votes(300, noise=1))
    for record in log:
        ranker.learn_one(record)
    whole = BucketRanker()
    whole.learn_many(log)
    assert (ranker.drift_detected, whole.drift_detected) == (False, True)


def games(seed, count, *, effects=0.0, home=0.0, items=10):
    """Items join over time, and the last two keep to themselves."""
    draw = np.random.default_rng(seed)
    strengths, own = draw.normal(size=items), effects * draw.normal(size=(items, items))
    for index in range(count):
        a, b = draw.choice(min(3 + index // 40, items - 2), 2, replace=False) if index % 50 else (items - 2, items - 1)
        lead = strengths[a] - strengths[b] + own[a, b] - own[b, a] + home + draw.logistic()
        yield {"a": f"i{a}", "b": f"i{b}", "outcome": "tie" if abs(lead) < 0.2 else "ab"[int(lead < 0)], "ts": index}


def fitted(ranker, record):
    view = ranker._learner.engine.boards["default"].view()
    found = estimate_board(view)
    return found.model.predictions(found.indices([record["a"]]), found.indices([record["b"]]), {SIDE: 1}).item()


CASES = [
    ({}, {}),
    ({}, {"effects": 1.0}),
    ({"estimate.side_advantage": True}, {"effects": 1.0, "home": 0.7}),
    ({"window.time": "800s"}, {}),
    ({"window.half_life": 500, "estimate.weights": "importance"}, {}),
]


@pytest.mark.parametrize(("settings", "world"), CASES, ids=str)
def test_after_learn_many_every_prediction_is_that_of_the_estimate(settings, world):
    ranker, log = BucketRanker(settings=settings), list(games(0, 1500, **world))
    ranker.learn_many(log[:1400])
    ranker.predict_one(log[0])
    ranker.learn_many(log[1400:])
    assert (ranker.report()["estimate"]["model_weight"] is not None) == ("effects" in world)
    for record in ({"a": f"i{a}", "b": f"i{b}"} for a in range(11) for b in range(11)):
        assert ranker.predict_proba_one(record)["a"] == pytest.approx(fitted(ranker, record), abs=1e-12)


@pytest.mark.parametrize(("settings", "world"), CASES, ids=str)
def test_stepped_predictions_lose_less_than_a_thousandth(settings, world, monkeypatch):
    ranker, log, fits = BucketRanker(settings=settings), list(games(1, 1500, **world)), []
    monkeypatch.setattr("streamer.api.learner.predicting_estimate", lambda view: fits.append(1) or estimate_board(view))
    ranker.learn_one(log[0])
    chances = []
    for record in log[1:]:
        chances.append((ranker.predict_proba_one(record)["a"], fitted(ranker, record)))
        ranker.learn_one(record)
    stepped, exact = np.array(chances).T
    assert stepped[:60] == pytest.approx(exact[:60], abs=1e-12)
    stepped, exact = stepped[60:], exact[60:]
    assert np.mean(exact * np.log(exact / stepped) + (1 - exact) * np.log((1 - exact) / (1 - stepped))) < 0.001
    assert len(fits) < 200


def test_a_step_moves_the_chances_as_a_new_fit_would():
    ranker, upset = BucketRanker(), {"a": "item-5", "b": "item-0"}
    ranker.learn_many(votes(1000))
    before = ranker.predict_proba_one(upset)["a"]
    for _ in range(4):
        ranker.learn_one({"ranking": ["item-5", "newcomer", "item-0"]})
    assert fitted(ranker, upset) > 1.2 * before
    for record, error in ((upset, 0.003), ({"a": "newcomer", "b": "item-3"}, 0.01)):
        assert ranker.predict_proba_one(record)["a"] == pytest.approx(fitted(ranker, record), abs=error)
    assert pickle.loads(pickle.dumps(ranker)).predict_proba_one(upset) == ranker.predict_proba_one(upset)


def test_a_window_that_has_moved_on_is_fitted_anew():
    ranker, pair = BucketRanker(window="1h"), {"a": "item-0", "b": "item-5"}
    ranker.learn_many(timed(votes(1000)))
    assert ranker.predict_one(pair) == "a"
    for record in timed(reversed_votes(votes(40)), start=1_700_100_000):
        ranker.learn_one(record)
    assert ranker.predict_one(pair) == "b"
