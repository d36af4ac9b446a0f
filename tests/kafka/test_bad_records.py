import json

import pytest
from kafka import KafkaProducer

from streamer.kafka.topics import partition_of
from tests.support.helpers import timed, votes
from tests.support.rig import wait_for

pytestmark = pytest.mark.kafka

BAD = [
    (b'{"winner": "a", ', "json"),
    (b"", "json"),
    (b'{"winner": "\xff", "loser": "b"}', "encoding"),
    (b'{"ranking": ["a", "b", "a"]}', "repeated_item"),
    (b'{"winner": 7, "loser": "7"}', "self_match"),
    (b'{"winner": "a", "loser": "b", "weight": NaN}', "json"),
    (b'{"winner": "a", "loser": "b", "weight": -1}', "weight"),
    (b'{"a": "a", "b": "b", "outcome": "maybe"}', "outcome"),
    (b'{"winner": ["a"], "loser": "b"}', "type"),
    (b"[" * 100_000, "limit"),
    (b'{"winner": "c", "loser": "d"}', "limit"),
    (b'{"winner": "a", "loser": "b", "board": "second"}', "limit"),
]
GOOD = {"winner": "a", "loser": "b"}


def rejections(rig):
    return [(record.value(), {key: text.decode() for key, text in record.headers()}) for record in rig.read("rejected")]


def test_bad_records_go_to_the_rejected_topic_and_stop_nothing(each_rig):
    each_rig.create()
    each_rig.send([GOOD, *(record for record, _ in BAD), None, GOOD, None], key=b"k")
    service = each_rig.start("limits.items_per_board=3", "limits.boards=1")
    update = each_rig.reaches({"default": 2})["default"]
    assert (update["events"], update["coverage"]["comparisons"], update["median"]["order"]) == (2, 2, ["a", "b"])
    assert [
        (value, headers["streamer.cause"], headers["streamer.position"]) for value, headers in rejections(each_rig)
    ] == [(record, cause, f"{each_rig.topic('events')}:0:{offset}") for offset, (record, cause) in enumerate(BAD, 1)]
    assert "partition 0 offset 5: rejected: '7' is compared with itself" in service.log


class Latin1(str):
    """Neither client will otherwise send such a header name, though clients in other languages do."""

    def encode(self, *_):
        return super().encode("latin-1")


def test_a_header_name_that_is_not_utf8_stops_nothing(each_rig):
    each_rig.create()
    producer = KafkaProducer(bootstrap_servers=each_rig.address, linger_ms=1000)
    for name in ("year", Latin1("año"), "year", Latin1("año")):
        producer.send(each_rig.topic("events"), b'{"w": "a", "l": "b"}', headers=[(name, b"1")])
    producer.close()
    # With mapped fields, the service looks through every record's headers.
    each_rig.start("input.fields.winner=w", "input.fields.loser=l")
    assert each_rig.reaches({"default": 4})["default"]["events"] == 4


def test_a_record_too_large_for_the_rejected_topic_is_cut(each_rig):
    each_rig.create(configs={"max.message.bytes": "5000000"})
    each_rig.create("rejected", configs={"max.message.bytes": "100000"})
    each_rig.send([b"x" * 3_000_000, GOOD])
    each_rig.start()
    each_rig.reaches({"default": 1})
    ((value, headers),) = rejections(each_rig)
    assert (set(value), headers["streamer.cut_from"]) == ({ord("x")}, "3000000")


def test_by_key_refuses_what_would_split_a_board(rig):
    rig.create(partitions=2)
    home = partition_of(b"left", 2)
    rig.send([GOOD | {"board": "right"}], key=b"left")
    rig.send([GOOD], key=b"left", partition=1 - home)
    rig.send([GOOD | {"board": "left"}], partition=home)
    rig.send([GOOD, GOOD | {"board": "left"}], key=b"left")
    service = rig.start("kafka.sharding=by_key")
    wait_for(lambda: len(rig.read("rejected")) == 3, "three rejections")
    assert {board: update["events"] for board, update in rig.reaches({"left": 2}).items()} == {"left": 2}
    assert sorted(headers["streamer.cause"] for _, headers in rejections(rig)) == ["key", "key", "partition"]
    assert "the key is 'left' but the board is 'right'" in service.log


def test_aborted_records_are_not_counted(each_rig):
    each_rig.create()
    producer = each_rig.producer(**{"transactional.id": each_rig.name})
    producer.init_transactions(60)
    for count, end in (
        (7, producer.abort_transaction),
        (5, producer.commit_transaction),
        (3, producer.abort_transaction),
    ):
        producer.begin_transaction()
        for vote in votes(count):
            producer.produce(each_rig.topic("events"), json.dumps(vote))
        producer.flush(30)
        end(30)
    each_rig.send([GOOD | {"board": "last"}])
    each_rig.start()
    assert each_rig.reaches({"default": 5, "last": 1})["default"]["events"] == 5


def test_repeats_are_dropped_across_a_restart(rig):
    rig.create()
    rig.send([GOOD | {"vote": number} for number in (1, 2, 1, 3)])
    first = rig.start("input.fields.id=vote")
    rig.reaches({"default": 3})
    first.end()
    rig.send([GOOD | {"vote": 2}, GOOD | {"vote": 4}, GOOD | {"board": "last"}])
    rig.start("input.fields.id=vote")
    assert rig.reaches({"default": 4, "last": 1})["default"]["events"] == 4


def test_a_burst_from_a_wrong_clock_can_be_kept_out_of_the_window(rig):
    rig.create()
    now = 1_700_000_000
    burst = [GOOD | {"ts": now + 3601}] + [GOOD | {"ts": "2999-01-01"}] * 4
    rig.send([*timed(votes(20), start=now), *burst, GOOD | {"ts": now + 3600}, GOOD], timestamp=now * 1000)
    rig.start("window.time=7d", "limits.time_ahead=1h")
    assert rig.reaches({"default": 22})["default"]["window"] == {"events": 22, "late": 0, "future": 0}
    details = [dict(record.headers())["streamer.detail"] for record in rig.read("rejected")]
    assert [detail.endswith(b"past the record's time, 2023-11-14T22:13:20Z") for detail in details] == [True] * 5
