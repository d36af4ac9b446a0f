import json
from types import SimpleNamespace

import pytest

from streamer.engine.engine import Engine
from streamer.kafka.batch_faults import faults_of
from streamer.kafka.clients.interface import Partition
from streamer.kafka.consumer import TimestampMerge
from streamer.kafka.deserializer import Deserializer
from streamer.kafka.input_trial import InputTrial
from streamer.kafka.state.manifest import settings_text
from streamer.kafka.state.restore import Restored
from streamer.kafka.task_notes import TaskNotes
from tests.support.helpers import as_lines, settings_of, votes
from tests.support.logs import recount
from tests.support.rig import pair_counts, wait_for
from tests.support.web import Client, free_port

TYPO = "input.fields.winner=winer"
PARTITION = Partition("events", 0)
GOOD = {"winner": "a", "loser": "b"}


@pytest.mark.kafka
def test_a_typo_in_the_input_settings_loses_nothing(each_rig):
    rig, log, port = each_rig, votes(120), free_port()
    rig.create()
    rig.send(log[:20])
    service = rig.start()
    rig.reaches({"default": 20})
    assert service.end() == 0

    # A commit for another reason does not make the typo the setting to go by, and nor do a few rejections.
    rig.send([None])
    stored = len(rig.read("state"))
    service = rig.start(TYPO)
    wait_for(lambda: len(rig.read("state")) > stored, "the tombstone's commit")
    rig.send(log[20:50])
    service.says("commits no rejection until it accepts a record")
    assert service.end() == 0

    stored = len(rig.read("state"))
    rig.send([*log[50:], {"winer": "a", "loser": "b"}])
    service = rig.start(TYPO, f"http.port={port}")
    service.says("all of the first 100 records")
    (stuck,) = wait_for(lambda: Client(port).get("/readyz").json["stuck_tasks"], "the reason")
    assert "input.fields.winner was unset and is now 'winer'" in stuck["reason"]
    assert (Client(port).get("/readyz").status, Client(port).get("/healthz").status) == (503, 200)
    assert service.end() == 0
    assert (len(rig.read("state")), rig.read("rejected")) == (stored, [])

    service = rig.start()
    rig.reaches({"default": 120})
    assert service.end() == 0
    assert (pair_counts(rig.stored_boards()["default"]), len(rig.read("rejected"))) == (recount(log), 1)

    rig.send([b"bad"] * 150)
    rig.start("input.fields.id=vote", "kafka.on_all_rejected=continue")
    wait_for(lambda: len(rig.read("rejected")) == 151, "the rejections")


def judged(records, *flags):
    settings, values = settings_of(*flags), as_lines(records)
    fetched = SimpleNamespace(
        partition=PARTITION, values=values, times=lambda: [1] * len(values), has_header=lambda *_: False
    )
    merge = TimestampMerge([PARTITION])
    merge.add(Deserializer(settings, 1).deserialize(fetched))
    merged = merge.take(())
    return merged, faults_of(merged, Engine(settings).process(merged.batch).refused)


def trial_after(stored, *flags, stream=None):
    return InputTrial(settings_of(*flags), 0, Restored({PARTITION: 5}, settings=stored, stream=stream or {}))


@pytest.mark.parametrize("size", [1, 7, 100, 500])
@pytest.mark.parametrize("bad", [0, 99, 100, 150])
def test_the_verdict_does_not_depend_on_the_polls(bad, size):
    log = [b"bad"] * bad + [GOOD] + [b"bad"] * 120
    trial = trial_after(settings_text(settings_of()), "input.id_horizon=5")
    for start in range(0, len(log), size):
        if trial.proven is not None and not trial.failure:
            trial.note(*judged(log[start : start + size]))
    assert (bool(trial.failure), trial.proven is None) == (bad >= 100, bad < 100)


def test_which_starts_are_on_trial():
    plain, mistyped = settings_text(settings_of()), settings_text(settings_of(TYPO))
    assert InputTrial(settings_of(TYPO), 0, Restored()).proven is None
    assert trial_after(plain, "window.events=5", "limits.boards=2").proven is None
    assert trial_after("{}").proven is not None
    # An earlier release lacked some settings, and had others.
    assert trial_after(json.dumps({"input": {"format": "auto", "gone": 1}})).proven is None
    stream = TaskNotes(trial_after(plain, TYPO).proven).added_to({})
    assert trial_after(mistyped, TYPO, stream=stream).proven is not None
    assert trial_after(mistyped, stream=stream).proven is None


def test_a_record_of_several_events_is_rejected_once_and_marked_if_some_counted():
    fields = "input.fields.a=x", "input.fields.b=y", "input.fields.wins_a=won", "input.fields.wins_b=lost"
    row = {"x": "a", "y": "b", "won": 1, "lost": 0}
    log = [row, row | {"lost": 1, "y": "c"}, row | {"lost": 1, "undo": True}, b"bad"]
    _, faults = judged(log, *fields, "input.fields.undo=undo", "limits.items_per_board=2")
    assert [(each.record, each.error.cause, each.is_partly_counted) for each in faults] == [
        (1, "limit", False),
        (2, "undo", True),
        (3, "json", False),
    ]
