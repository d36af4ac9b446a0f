import random

import numpy as np
import pytest

from streamer.engine.engine import Engine
from streamer.engine.events import Batch
from tests.support import streams
from tests.support.helpers import alerts_in, messages_of, reversed_votes, settings_of, timed, updates_in, votes
from tests.support.logs import mixed_log


def records(rows):
    return [{"ranking": list(map(streams.item_name, row))} for row in rows.tolist()]


def alerts_of(rows, *flags):
    return [
        each for each in Engine(settings_of(*flags)).process(streams.as_batch(rows)).messages if hasattr(each, "kind")
    ]


def weakened(log, item):
    """`item` loses every comparison."""
    return [reversed_votes([vote])[0] if vote["winner"] == item else vote for vote in log]


def test_an_alert_says_what_moved_and_since_when_and_an_update_follows():
    messages = messages_of(timed(votes(5000, items=8) + weakened(votes(3000, items=8, seed=1), "item-1"), start=0))
    (alert,) = alerts_in(messages)
    assert alert["kind"] == "item"
    assert 5000 < alert["events"] < 5200
    assert abs(alert["since_event"] - 5001) < 40
    assert alert["since_ts"] == f"{np.datetime64(alert['since_event'] - 1, 's')}Z"
    (mover,) = alert["items"]
    assert (mover["item"], mover["direction"], mover["old_position"]) == ("item-1", "down", 2)
    assert mover["new_position"] >= 6
    assert alert["distortion"]["after"] > alert["distortion"]["before"]
    assert "item-1 fell from place 2 to " in alert["message"]
    update = messages[messages.index(alert) + 1]
    assert (update["type"], update["trigger"], update["events"]) == ("bucket_update", "alert", alert["events"])


@pytest.mark.parametrize(("name", "sign", "word"), [("noise", 1, "more"), ("sharpen", -1, "less")])
def test_distortion_is_watched_both_ways(name, sign, word):
    (alert,) = alerts_of(streams.draw(name, 0, 20, 60_000, 2))
    assert alert.kind == "distortion"
    assert sign * (alert.distortion.after - alert.distortion.before) > 0
    assert f"against the old order {word} often" in alert.message


def test_a_swap_inside_one_bucket_is_seen():
    before, after = np.array([1, 0.5, 0, -5, -5.5, -6]), np.array([0, 0.5, 1, -5, -5.5, -6])
    draw = np.random.default_rng(0)
    shown = draw.random((20_000, 6)).argsort()[:, :2]
    performance = np.r_[before[shown[:10_000]], after[shown[10_000:]]] + draw.gumbel(size=shown.shape)
    rows = np.take_along_axis(shown, (-performance).argsort(), axis=1)
    update = updates_in(messages_of(records(rows[:10_000]), "buckets.relative_epsilon=0.15"))[-1]
    assert update["buckets"]["order"][0] == ["item-000", "item-001", "item-002"]
    first = alerts_of(rows, "buckets.relative_epsilon=0.15")[0]
    assert first.events > 10_000
    assert (first.items[0].item, first.items[0].direction) in {("item-000", "down"), ("item-002", "up")}


@pytest.mark.parametrize("gap", [400, 3000])
def test_it_stays_alert_after_an_alert(gap):
    later = [weakened(votes(count, items=8, seed=count), "item-1") for count in (gap, 2000)]
    alerts = alerts_in(messages_of(votes(5000, items=8) + later[0] + weakened(later[1], "item-0")))
    assert [alert["items"][0]["item"] for alert in alerts] == ["item-1", "item-0"]
    assert 0 < alerts[1]["events"] - 5000 - gap < 300


@pytest.mark.parametrize(
    "flags",
    [
        ("window.events=30",),
        ("window.time=10m", "recompute.every=1m"),
        ("window.half_life=100",),
        ("recompute.every_events=23",),
    ],
    ids=" ".join,
)
def test_neither_the_window_nor_the_schedule_affects_alerts(flags):
    log = mixed_log(0, 4000, flip_at=3000)
    assert alerts_in(messages_of(log, *flags)) == alerts_in(messages_of(log))
    assert [alert["events"] > 3000 for alert in alerts_in(messages_of(log))] == [True]


@pytest.mark.parametrize("seed", range(3))
def test_mixtures_of_forms_weights_and_newcomers_are_quiet(seed):
    assert alerts_in(messages_of(mixed_log(seed, 15_000))) == []
    assert alerts_in(messages_of(mixed_log(seed, 1500, churn=True), "window.events=100")) == []


def test_weights_that_depend_on_the_outcome_are_quiet_until_they_change():
    def log(count, heavy, seed):
        draw = random.Random(seed)
        pairs = [draw.sample("abcd", 2) for _ in range(count)]
        return [{"winner": winner, "loser": loser, "weight": 5 if winner == heavy else 1} for winner, loser in pairs]

    alerts = alerts_in(messages_of(log(20_000, "a", 0) + log(3000, "d", 1)))
    assert 20_000 < alerts[0]["events"] < 21_500


def test_lists_of_the_top_few_are_quiet():
    rows = streams.draw("steady", 0, 12, 20_000, 12).tolist()
    assert (
        alerts_in(
            messages_of([{"ranking": row[: 1 + at % 4], "unranked": row[1 + at % 4 :]} for at, row in enumerate(rows)])
        )
        == []
    )


def test_restarting_the_counts_brings_the_order_up_to_date_at_once():
    """But for about one log in fifteen, where a chance run of upsets has the change dated hundreds of events early."""
    leaders = []
    for seed in range(5):
        log = votes(5000, noise=0.5, seed=seed) + reversed_votes(votes(300, noise=0.5, seed=seed))
        restarted, kept = (messages_of(log, f"drift.restart_counts={restart}") for restart in ("true", "false"))
        (alert,) = alerts_in(kept)
        assert (restarted[-1]["events"], restarted[-1]["window"]["events"]) == (5300, 5301 - alert["since_event"])
        assert kept[-1]["median"]["order"][0] == "item-0"
        leaders.append(restarted[-1]["median"]["order"][0])
    assert leaders.count("item-5") >= 4


@pytest.mark.parametrize("detector", ["adwin", "page_hinkley", "kswin"])
def test_rivers_detectors_ignore_matchmaking_and_see_a_change(detector):
    flag = f"drift.detector={detector}"
    assert alerts_of(streams.draw("matchmaking", 0, 20, 30_000, 2), flag) == []
    # Events with no comparison, or with none seen before, must reach river as zeros and never as NaN.
    log = [{"ranking": ["alone"]}, *votes(4000), {"ranking": ["alone"]}, *reversed_votes(votes(2000))]
    (alert,) = alerts_in(messages_of(log, flag))
    assert (alert["detector"], alert["kind"]) == (detector, "distortion")
    assert abs(alert["since_event"] - 4002) < 100 < 4002 < alert["events"]


def test_no_detector_no_alert():
    assert alerts_in(messages_of(votes(2000) + reversed_votes(votes(2000)), "drift.detector=none")) == []


def test_the_threshold_rule_has_hysteresis():
    def block(upsets):
        return [{"winner": "a", "loser": "b"}] * (100 - upsets) + [{"winner": "b", "loser": "a"}] * upsets

    log = [vote for upsets in (10, 35, 28, 35, 19, 31, 45) for vote in block(upsets)]
    flags = ("drift.detector=none", "drift.threshold.above=0.3", "drift.threshold.clear_below=0.2")
    alerts = alerts_in(messages_of(log, *flags, "window.events=100", "recompute.every_events=100"))
    assert [(alert["events"], alert["distortion"]) for alert in alerts] == [
        (200, {"before": 0.1, "after": 0.35}),
        (600, {"before": 0.19, "after": 0.31}),
    ]


def test_an_empty_batch_does_nothing():
    assert Engine(settings_of()).process(Batch.of([])).messages == []
