"""What an alert says, and what the detector remembers, as docs/drift.md and docs/messages.md give them."""

import random
import re
from itertools import combinations

import numpy as np
import pytest

from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from tests.support import drift_runs, streams
from tests.support.helpers import alerts_in, feed, reversed_votes, settings_of, timed, votes

NEVER = "recompute.every_events=1000000"


def alerts_of(log, *flags):
    return alerts_in(feed(Engine(settings_of(NEVER, *flags)), log))


def restarted(engine, *flags):
    settings = settings_of(NEVER, *flags) if flags else engine.settings
    return Engine(settings, decode_boards(encode_boards(engine.boards.values()), settings))


def pairs(count, order, *, upsets=0.1, seed=0):
    """Any two items of `order` meet, and the later one wins at the rate `upsets`."""
    draw, matches = random.Random(seed), list(combinations(order, 2))
    results = [draw.choice(matches)[:: -1 if draw.random() < upsets else 1] for _ in range(count)]
    return [{"winner": winner, "loser": loser} for winner, loser in results]


def block(upsets):
    return [{"winner": "a", "loser": "b"}] * (100 - upsets) + [{"winner": "b", "loser": "a"}] * upsets


def test_a_threshold_clears_at_nine_tenths_of_its_limit_and_outlives_restarts():
    flags = ("drift.detector=none", "drift.threshold.above=0.4", "window.events=100", "recompute.every_events=100")
    engine, alerts = Engine(settings_of(*flags)), []
    for upsets in (41, 37, 45, 35, 40, 42, 43):
        alerts += alerts_in(feed(engine, block(upsets)))
        engine = restarted(engine)
    assert [(alert["events"], alert["since_event"], *alert["distortion"].values()) for alert in alerts] == [
        (100, 100, 0, 0.41),
        (600, 600, 0.4, 0.42),
    ]
    assert {(alert["kind"], alert["detector"], len(alert["items"])) for alert in alerts} == {
        ("distortion", "threshold", 0)
    }


@pytest.mark.parametrize(
    ("after", "mover", "words"),
    [
        ("bcdefagh", ("a", "down", 1, 6), "a loses more often (was place 1)"),
        ("abhcdefg", ("h", "up", 8, 3), "h wins more often (was place 8)"),
    ],
)
def test_one_mover_is_named_alone_with_its_places(after, mover, words):
    (alert,) = alerts_of(pairs(6000, "abcdefgh", upsets=0.2) + pairs(1500, after, upsets=0.2, seed=1))
    ((item, direction, old, _, _, (best, worst)),) = (tuple(each.values()) for each in alert["items"])
    assert (item, direction, old) == mover[:3]
    assert best <= mover[3] <= worst
    assert alert["message"] == f"On board default, since about event {alert['since_event']:,}, {words}."
    assert (alert["ts"], alert["since_ts"]) == (None, None)


def test_an_item_that_keeps_its_place_is_said_to_win_more_often():
    sweep = [
        reversed_votes([vote])[0] if vote["loser"] == "a" else vote
        for vote in pairs(2000, "abcdefgh", upsets=0.35, seed=1)
    ]
    alert = alerts_of(pairs(8000, "abcdefgh", upsets=0.35) + sweep)[0]
    assert "a wins more often (was place 1-2, now 1)" in alert["message"]


@pytest.mark.parametrize("detector", ["auto", "adwin", "page_hinkley", "kswin"])
@pytest.mark.parametrize(("before", "after"), [(0.1, 0.3), (0.3, 0.1)])
def test_the_figures_of_an_alert_are_those_of_the_events_before_and_since(detector, before, after):
    log = pairs(4000, "abcde", upsets=before) + pairs(2000, "abcde", upsets=after, seed=1)
    # With so wide a tolerance no items merge, so the distortion is the rate of upsets times the 10 pairs.
    alert = alerts_of(timed(log, start=1), f"drift.detector={detector}", "buckets.epsilon=100")[0]
    since = log[alert["since_event"] - 1 : alert["events"]]
    rate = sum(vote["winner"] > vote["loser"] for vote in since) / len(since)
    assert abs(alert["since_event"] - 4001) < 100
    assert alert["distortion"]["before"] == pytest.approx(10 * before, abs=0.25)
    assert alert["distortion"]["after"] == pytest.approx(10 * rate, abs=0.3)
    if alert["kind"] == "distortion":
        seen, expected = map(int, re.search(r"\((\d+)% of comparisons, from (\d+)%\)", alert["message"]).groups())
        assert seen == pytest.approx(100 * rate, abs=0.5)
        assert expected == pytest.approx(100 * before, abs=3)


def test_up_to_twenty_movers_are_listed_and_three_are_named_in_the_sentence():
    draw = random.Random(0)
    log = [{"ranking": sorted(range(60), key=lambda item: item + draw.gauss(0, 10))} for _ in range(300)]
    alert = alerts_of(log[:250] + [{"ranking": event["ranking"][::-1]} for event in log[250:]])[0]
    assert len(alert["items"]) == 20
    assert all(each["direction"] == ("down" if int(each["item"]) < 30 else "up") for each in alert["items"])
    move = r" (rose|fell) from place [\d-]+ to [\d-]+"
    named = ", ".join(each["item"] + move for each in alert["items"][:3])
    assert re.search(rf"{named} and 17 more items moved\.$", alert["message"])


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_unit_of_weight_does_not_matter_and_heavy_events_raise_no_alert(unit):
    log = pairs(3000, "abcde") + pairs(500, "bcdea", seed=1)
    weighted = [vote | {"weight": unit} for vote in log]
    assert [alert["events"] for alert in alerts_of(weighted)] == [alert["events"] for alert in alerts_of(log)] != []
    weighted[1000:3000:100] = [{"winner": "e", "loser": "a", "weight": 1e9 * unit}] * 20
    assert [alert["events"] > 3000 for alert in alerts_of(weighted)] == [True]


def test_a_tie_is_half_a_win():
    # Enough to show a tie that is counted wrongly, and too few to show the sampling error of the earlier results.
    level = [{"a": vote["winner"], "b": vote["loser"], "outcome": "tie"} for vote in pairs(300, "abcd")]
    assert alerts_of(pairs(3000, "abcd", upsets=0.5) + level + pairs(3000, "abcd", upsets=0.5, seed=1)) == []
    assert alerts_of(pairs(3000, "abcd") + level)[0]["events"] in range(3001, 3100)


def test_a_change_shows_in_lists_of_a_winner_and_unranked_others():
    def picks(count, weights):
        winners = random.Random(count).choices("abcde", weights, k=count)
        return [{"ranking": [winner], "unranked": sorted(set("abcde") - {winner})} for winner in winners]

    (alert,) = alerts_of(picks(3000, [16, 8, 4, 2, 1]) + picks(500, [16, 8, 4, 2, 30]))
    assert alert["events"] in range(3001, 3100)
    assert [(each["item"], each["direction"], each["old_position"]) for each in alert["items"]] == [("e", "up", 5)]


def test_the_past_of_the_items_that_stay_outlives_those_that_pass_through():
    log = pairs(3000, "abcde") + pairs(500, "bcdea", seed=1)
    passing = [{"winner": f"x{number}", "loser": f"y{number}"} for number in range(300)]
    log = passing[:100] + log[:3000] + passing[100:] + log[3000:]
    (alert,) = alerts_of(log, "window.events=500", "limits.items_per_board=420")
    assert alert["events"] in range(3301, 3400)
    assert (alert["items"][0]["item"], alert["items"][0]["old_position"]) == ("a", 1)


@pytest.mark.parametrize("detector", ["auto", "adwin", "page_hinkley"])
def test_restarts_change_no_alert(detector):
    log = timed(pairs(1500, "abcde") + pairs(700, "edcba", seed=1) + pairs(800, "abcde", seed=2))
    flags = (f"drift.detector={detector}", "drift.restart_counts=true")
    engine, messages = Engine(settings_of(NEVER, *flags)), []
    for start in range(0, len(log), 301):
        messages += feed(engine, log[start : start + 301])
        engine = restarted(engine)
    assert len(alerts_in(messages)) >= 2
    assert messages == feed(Engine(settings_of(NEVER, *flags)), log)


def test_another_detector_keeps_what_was_learned_but_not_the_evidence():
    log = votes(3000) + reversed_votes(votes(300))
    at = alerts_of(log)[0]["events"]
    engine = Engine(settings_of(NEVER))
    feed(engine, log[: at - 1])
    engine = restarted(restarted(engine, "drift.detector=adwin"), "drift.detector=auto")
    assert alerts_in(feed(engine, log[at - 1 :]))[0]["events"] in range(at + 5, at + 100)


def test_a_threshold_clears_when_the_distortion_has_fallen_to_exactly_the_lower_limit():
    flags = ("drift.threshold.above=0.3", "drift.threshold.clear_below=0.25", "recompute.every_events=100")
    alerts = alerts_of(block(40) + block(25) + block(40), *flags, "window.events=100", "drift.detector=none")
    assert [alert["events"] for alert in alerts] == [100, 300]


@pytest.mark.parametrize("detector", ["auto", "adwin", "page_hinkley"])
def test_a_young_board_that_restarts_after_every_event_gives_the_same_alert(detector):
    log = timed(block(0) * 3 + block(100) * 2)
    engine, messages = Engine(settings_of(NEVER, f"drift.detector={detector}")), []
    for vote in log:
        messages += feed(engine, [vote])
        engine = restarted(engine)
    assert messages == feed(Engine(engine.settings), log)
    assert alerts_in(messages)[0]["since_ts"] is not None


@pytest.mark.parametrize("seed", range(4))
def test_a_movers_new_place_is_the_one_that_its_results_since_the_change_point_to(seed):
    draw, strengths = np.random.default_rng(seed), np.linspace(2, -2, 24)
    shown = draw.random((6400, 24)).argsort()[:, :6]
    fallen = (shown == 4) & (np.arange(6400) >= 6000)[:, None]
    marks = strengths[shown] - 1.5 * fallen + draw.gumbel(size=shown.shape)
    rows = np.take_along_axis(shown, (-marks).argsort(), axis=1).tolist()
    alert = alerts_of([{"ranking": row} for row in rows])[0]

    since = [row for row in rows[alert["since_event"] - 1 : alert["events"]] if 4 in row]
    wins = sum(5 - row.index(4) for row in since)
    opponents = strengths[[item for row in since for item in row if item != 4]]
    errors = [abs((1 / (1 + np.exp(opponents - strength))).sum() - wins) for strength in strengths]
    assert alert["items"][0]["item"] == "4"
    assert alert["items"][0]["new_position"] == pytest.approx(np.argmin(errors) + 1, abs=2)


def test_votes_that_come_in_bursts_seldom_raise_an_alert():
    """The table in docs/drift.md has 8 alerts in 20 such runs."""
    runs = [streams.draw("bursts", seed, 50, 200_000, 2) for seed in range(3)]
    assert sum(len(drift_runs.alerts_of(rows, [NEVER])) for rows in runs) <= 4


def test_the_last_item_is_said_to_lose_more_often_and_the_sentence_gives_the_time():
    later = pairs(2000, "abcdefgh", upsets=0.35, seed=31)
    sweep = [reversed_votes([vote])[0] if vote["winner"] == "h" else vote for vote in later]
    alert = alerts_of(timed(pairs(8000, "abcdefgh", upsets=0.35, seed=30) + sweep))[0]
    assert f"({alert['since_ts']}), h loses more often (still place 8)" in alert["message"]


def test_after_one_item_moves_the_others_keep_their_past():
    log = pairs(6000, "abcdefgh", upsets=0.2) + pairs(1500, "bcdefagh", upsets=0.2, seed=1)
    at = alerts_of(log)[0]["events"]
    alerts = alerts_of(log[:at] + pairs(300, "hgfedcb", upsets=0.2, seed=2))
    assert len(alerts) >= 2
    assert alerts[1]["events"] < at + 100
