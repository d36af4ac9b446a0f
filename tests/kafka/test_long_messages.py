"""No update, alert or rejection stops the service by its length."""

import json
import re
from types import SimpleNamespace
from urllib.request import urlopen

import msgspec
import pytest

from streamer.engine.engine import Engine
from streamer.engine.update.top import top_of
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Topic
from streamer.kafka.clients.interface import TooLargeError
from streamer.kafka.outbox import Outbox
from streamer.kafka.size_limits import SizeLimits
from tests.support.helpers import feed, settings_of
from tests.support.rig import wait_for
from tests.support.web import free_port

RANKING = {"ranking": [f"item number {number}" for number in range(100)], "ts": 0}


@pytest.mark.kafka
def test_updates_are_cut_to_a_limit_that_changes_while_the_service_runs(each_rig):
    rig, port = each_rig, free_port()
    rig.create()
    rig.create("updates", configs={"max.message.bytes": "12000"})
    rig.send([RANKING] * 10)
    service = rig.start(f"http.port={port}")
    first = rig.reaches({"default": 10})["default"]
    engine = Engine(rig.settings())
    (whole,) = feed(engine, [RANKING] * 10)
    assert 11_500 < len(rig.read("updates")[0].value()) < 12_000
    assert (first["id"], first["items"]) == (whole["id"], whole["items"][: first["truncated"]["listed"]])
    wait_for(lambda: "lists the first" in service.log, "the warning")
    with urlopen(f"http://127.0.0.1:{port}/api/update?board=default") as answer:
        assert json.load(answer) == json.loads(json.dumps(whole))

    rig.configure("updates", {"max.message.bytes": "3000"})
    # Those of the small boards fit one by one, but not in one batch.
    rig.send([RANKING] * 20 + [{"winner": "a", "loser": "b", "board": f"small {number % 9}"} for number in range(90)])
    second = rig.reaches({"default": 30, "small 8": 10})["default"]
    assert 0 < second["truncated"]["listed"] < first["truncated"]["listed"] < second["truncated"]["total"] == 100
    assert len({each["id"] for each in rig.messages()}) == len(rig.messages())
    assert service.end() == 0
    assert (service.log.count("lists the first"), "Traceback" in service.log) == (1, False)
    assert re.findall(r"keeping to (\S+) bytes", service.log) == ["3,000"]


class Limits(SizeLimits):
    def __init__(self, **configured):
        self.configs = {"out": 1_000_000, "state": 1_000_000} | configured
        cluster = SimpleNamespace(topic_config=lambda topics, _: {topic: str(self.configs[topic]) for topic in topics})
        super().__init__(cluster, ["out"], "state")


def published(limits, *flags):
    settings, topic, sent = settings_of(*flags), Topic("out", "", 1), []
    feed(engine := Engine(settings), [RANKING])
    outbox = Outbox(settings, SimpleNamespace(updates=topic, limits=limits))
    update = engine.boards["default"].update("end")
    outbox.publish([update, update])
    outbox.send(SimpleNamespace(send=lambda *record: sent.append(record[3])))
    return update, sent


def test_the_setting_cuts_an_update_that_would_fit_and_says_so_once(caplog):
    update, sent = published(Limits(), "kafka.top_items=7")
    assert sent == [msgspec.json.encode(top_of(update, 7))] * 2
    assert caplog.text.count("the first 7 of 100 items, since kafka.top_items is 7") == 1
    update, sent = published(Limits(), "kafka.top_items=100")
    assert sent[0] == msgspec.json.encode(update)


def test_a_topic_with_no_room_at_all_gets_nothing(caplog):
    assert published(Limits(out=300))[1] == []
    assert caplog.text.count("left out") == 1


def test_a_refusal_that_names_the_wrong_topic_lowers_the_limit_that_has_changed():
    limits = Limits()
    limits.configs["out"] = 3000
    limits.refused(TooLargeError("state", 15_000))
    assert limits.room("out") < 3000 < 900_000 < limits.room("state")


def test_a_limit_that_is_lower_than_the_topic_says_is_found_by_halving_until_it_is_raised():
    limits, rooms = Limits(), []
    for size in (900_000, 400_000, 50, 50):
        limits.refused(TooLargeError("out", size))
        limits.notice_raised()
        rooms.append(limits.room("out"))
        assert limits.batch_bytes <= rooms[-1]
    assert [round(room, -3) for room in rooms] == [450_000, 200_000, 100_000, 50_000]
    limits.configs["out"] += 1
    limits.notice_raised()
    assert limits.room("out") > 999_000


def test_state_is_cut_to_fit_its_topic_unless_that_is_absurdly_small():
    assert (Limits().part_bytes, Limits(state=100_000).part_bytes) == (500_000, 50_000)
    with pytest.raises(StreamerError, match=r"raise its max\.message\.bytes"):
        _ = Limits(state=2000).part_bytes
