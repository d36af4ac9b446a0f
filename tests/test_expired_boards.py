"""Boards that expire must leave every output."""

import json
import pickle
import re

import pytest

from streamer import BucketRanker
from streamer.cli.watch import in_order
from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Event
from streamer.engine.messages import BoardGone, DistortionChange, DriftAlert
from tests.support.helpers import set_flags, settings_of, timed, votes

EXPIRING = set_flags("boards.expire_after=100s")
LOG = timed(votes(10, board="idle") + votes(10, board="back") + votes(150, board="busy") + votes(2, board="back"))


def lives(messages):
    return [(each["type"], each["board"], each["events"]) for each in messages if each["type"] != "summary"]


def test_final_shows_the_boards_that_went_and_the_last_update_of_the_others(cli, log_file):
    assert lives(cli("replay", log_file(LOG), "--json", "--final", *EXPIRING).messages) == [
        ("board_gone", "idle", 10),
        ("board_gone", "back", 10),
        ("bucket_update", "busy", 150),
        ("bucket_update", "back", 2),
    ]
    assert re.search(r"idle +10 events +gone \(expired\)", cli("replay", log_file(LOG), *EXPIRING).out)


@pytest.mark.parametrize("cut", [1, 115, 165])
def test_a_resumed_replay_drops_the_same_boards(cli, log_file, tmp_path, cut):
    def regular(records, *flags):
        messages = cli("replay", log_file(records), "--json", *EXPIRING, *flags).messages
        return [each for each in messages[:-1] if each.get("trigger") != "end"], messages[-2]

    saved = tmp_path / "saved"
    (first, _), (second, last) = regular(LOG[:cut], "--save", saved), regular(LOG[cut:], "--resume", saved)
    assert (first + second, last) == regular(LOG)


def test_the_report_has_only_the_boards_that_are_left(cli, log_file, tmp_path):
    cli("replay", log_file(LOG), "--report", tmp_path / "out.html", *EXPIRING)
    report = json.loads(re.search(r'application/json">(.*?)</script>', (tmp_path / "out.html").read_text())[1])
    assert [(view["summary"]["board"], view["summary"]["events"]) for view in report["views"]] == [
        ("busy", 150),
        ("back", 2),
    ]
    assert report["rejected"] is None


def test_a_ranker_forgets_a_board_across_a_pickle():
    ranker, matchup = BucketRanker(settings={"boards.expire_after": "100s"}), {"a": "item-0", "b": "item-5"}
    ranker.learn_many(LOG[:100])
    ranker = pickle.loads(pickle.dumps(ranker))
    before = ranker.predict_proba_one(matchup | {"board": "idle"})
    ranker.learn_many(LOG[100:])
    assert before != ranker.predict_proba_one(matchup | {"board": "idle"})
    assert ranker.predict_proba_one(matchup | {"board": "idle"}) == ranker.predict_proba_one(matchup | {"board": "new"})
    assert ranker.report("back")["events"] == 2


def test_watch_keeps_the_lives_of_a_board_apart():
    engine, updates = Engine(settings_of("recompute.every_events=1")), []
    for life in range(2):
        events = [Event("default", ["a", "b"], [0, 1], 1.0, 1000 * (10 * life + second)) for second in range(2)]
        updates += [*engine.process(Batch.of(events)).messages, engine.drop("default", "reset")]
    alert = DriftAlert(1, "default", "", 1, updates[3].ts, "item", "auto", 1, None, DistortionChange(0, 0), [], "")
    ordered = [message for message, _ in in_order([(each, b"") for each in (alert, *updates)])]
    assert ordered == [*updates[:3], alert, *updates[3:]]
    assert isinstance(ordered[2], BoardGone)
