"""Schemas and records that Confluent's registry and clients allow, and that fastavro or protoc would refuse.

Each record is written with a plain twin of its schema, which has the same bytes.
"""

import json
from io import BytesIO

import fastavro
import pytest

from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from streamer.kafka.registry import avro, protobuf
from tests.support.database import Database, change, counts_of
from tests.support.helpers import feed, settings_of
from tests.support.rig import wait_for
from tests.support.stand_ins import message_classes, registry_of


def record_of(name, /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": kind} for key, kind in fields.items()]}


def avro_bytes(schema, value):
    fastavro.schemaless_writer(written := BytesIO(), schema, value)
    return written.getvalue()


def logical(kind, name, **attributes):
    return {"type": kind, "logicalType": name, **attributes}


def connect(kind, name):
    return {"type": kind, "connect.name": f"io.debezium.{name}"}


@pytest.mark.parametrize(
    ("field", "plain", "value", "read"),
    [
        ({"type": "string", "default": None}, "string", "x", "x"),
        ({"type": "long", "default": "0", "aliases": "old"}, "long", 3, 3),
        ({"type": {"type": "double"}, "default": 1}, "double", 0.5, 0.5),
        ({"type": {"type": "array", "items": "int"}, "default": None}, {"type": "array", "items": "int"}, [1], [1]),
        ({"type": {"type": "enum", "name": "E", "symbols": ["A"], "default": "B"}}, "int", 0, "A"),
        ({"type": logical("long", "timestamp-millis")}, "long", 2**62, f"{2**62} milliseconds since 1970"),
        ({"type": logical("long", "local-timestamp-micros")}, "long", -(2**63), f"{-(2**63)} microseconds since 1970"),
        ({"type": logical("long", "timestamp-nanos")}, "long", 10**9, "1970-01-01T00:00:01Z"),
        ({"type": logical("int", "date")}, "int", 2**31 - 1, f"{2**31 - 1} days since 1970"),
        ({"type": logical("int", "time-millis")}, "int", 86_400_000, 86_400_000),
        ({"type": logical("string", "uuid")}, "string", "none", "none"),
        ({"type": logical("string", "uuid")}, "string", "A" * 32, "aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaaa"),
        ({"type": logical("bytes", "decimal", precision=1, scale=2)}, "bytes", b"\0\x96", 1.5),
        ({"type": logical("string", "decimal", scale=-1)}, "string", "1", "1"),
        ({"type": connect("int", "time.Date")}, "int", 19737, "2024-01-15"),
        ({"type": connect("long", "time.MicroTimestamp")}, "long", 10**6, "1970-01-01T00:00:01Z"),
        ({"type": connect("string", "data.Json")}, "string", '["a"]', ["a"]),
        ({"type": "Side"}, "string", "x", {"name": "x"}),
        ({"type": {"type": "Side"}}, "string", "x", {"name": "x"}),
        ({"type": ["null", "games.Vote"]}, "int", 0, None),
    ],
)
def test_avro(field, plain, value, read):
    schema = {"type": "record", "name": "Vote", "namespace": "games", "fields": [{"name": "it", **field}]}
    to_json = avro.converter(json.dumps(schema), {"Side": json.dumps(record_of("Side", name="string"))})
    assert json.loads(to_json(avro_bytes(plain, value))) == {"it": read}


PROTO = """
    syntax = "proto3";
    import "buf/validate/validate.proto";
    import "confluent/meta.proto";
    import "confluent/type/decimal.proto";
    import "google/protobuf/duration.proto";
    import "google/protobuf/timestamp.proto";
    import "google/type/date.proto";
    import "google/type/datetime.proto";
    import "google/type/decimal.proto";
    import "google/type/money.proto";
    option php_generic_services = false;
    option (confluent.file_meta).doc = "a ] and a ; in text"; // option [
    message Vote {
      option (confluent.message_meta) = { tags: ["a", "b"] };
      enum Side { option allow_alias = true; A = 0 [(confluent.enum_value_meta).doc = "x"]; HOME = 0; }
      string winner = 1 [(confluent.field_meta) = { params: [{ key: "k", value: "v" }] }, json_name = "w"];
      string loser = 2 [json_name = "l", deprecated = true, (buf.validate.field).string.min_len = 1];
      repeated PointsEntry points = 3;
      message PointsEntry { option map_entry = true; string key = 1; int32 value = 2; }
      repeated ListEntry list = 4;
      message ListEntry { string key = 1; int32 value = 2; }
      confluent.type.Decimal weight = 5;
      google.type.Date day = 6;
      google.type.Date birthday = 7;
      google.type.DateTime local = 8;
      google.type.Decimal share = 9;
      google.type.Money prize = 10;
      google.protobuf.Timestamp expires = 11;
      google.protobuf.Duration lasts = 12;
    }
"""
PLAIN_PROTO = """
    syntax = "proto3";
    message Decimal { bytes value = 1; int32 scale = 3; }
    message Text { string text = 1; }
    message Span { int64 seconds = 1; }
    message Day { int32 year = 1; int32 month = 2; int32 day = 3; int32 hours = 4; Span offset = 8; }
    message Vote {
      string winner = 1; string loser = 2; map<string, int32> points = 3; map<string, int32> list = 4;
      Decimal weight = 5; Day day = 6; Day birthday = 7; Day local = 8; Text share = 9; Text prize = 10;
      Span expires = 11; Span lasts = 12;
    }
    message Envelope { Row before = 1; Row after = 2; Source source = 3; string op = 4; }
    message Source { string db = 1; string schema = 2; string table = 3; }
    message Row {
      int32 id = 1; string winner = 2; string loser = 3; string board = 4; Decimal weight = 5; int64 ts = 6;
    }
"""


@pytest.fixture(scope="module")
def message_class():
    return message_classes({"plain.proto": PLAIN_PROTO})


@pytest.fixture(scope="module")
def protobuf_vote(message_class):
    day = {"year": 2024, "month": 1, "day": 15}
    vote = message_class("Vote")(
        winner="a",
        loser="b",
        points={"a": 0},
        list={"b": 1},
        weight={"value": b"\0\x96", "scale": 2},
        day=day,
        birthday={"month": 2, "day": 29},
        local=day | {"hours": 9, "offset": {"seconds": 3600}},
        share={"text": "2.5e-1"},
        prize={"text": "EUR"},
        expires={"seconds": 2**40},
        lasts={"seconds": 2**60},
    )
    return b"\0" + vote.SerializeToString()


def test_protobuf(protobuf_vote):
    assert json.loads(protobuf.converter(PROTO, {})(protobuf_vote)) == {
        "winner": "a",
        "loser": "b",
        "points": {"a": 0},
        "list": [{"key": "b", "value": 1}],
        "weight": 1.5,
        "day": "2024-01-15",
        "birthday": {"year": 0, "month": 2, "day": 29},
        "local": "2024-01-15T09:00:00+01:00",
        "share": 0.25,
        "prize": {"currency_code": "EUR", "units": 0, "nanos": 0},
        "expires": f"{2**40 * 10**9} nanoseconds since 1970",
        "lasts": {"seconds": 2**60, "nanos": 0},
    }


def test_a_time_that_no_date_can_hold_rejects_a_record_that_uses_it():
    schema = record_of("Vote", winner="string", loser="string", ts=logical("long", "timestamp-millis"))
    record = avro.converter(json.dumps(schema), {})(avro_bytes(schema, {"winner": "a", "loser": "b", "ts": 2**62}))
    ((_, fault),) = JsonDecoder(settings_of()).decode([record]).faults
    assert fault.cause == "time"


def header(schema_id):
    return b"\0" + schema_id.to_bytes(4)


@pytest.mark.kafka
def test_the_service_counts_them_all(each_rig, protobuf_vote):
    vote = record_of("Vote", winner="string", loser="string", expires=logical("long", "timestamp-millis"), side="Side")
    vote["fields"][0]["default"] = None
    schemas = [
        {"schema": json.dumps(vote), "references": [{"name": "Side", "subject": "side", "version": 1}]},
        {"schema": PROTO, "schemaType": "PROTOBUF"},
    ]
    plain = record_of("Vote", winner="string", loser="string", expires="long")
    each_rig.create()
    each_rig.send([header(1) + avro_bytes(plain, {"winner": "b", "loser": "a", "expires": 2**62})])
    each_rig.send([header(2) + protobuf_vote])
    with registry_of(schemas, deleted={"side": {"schema": json.dumps(record_of("Side"))}}) as url:
        each_rig.start(f"kafka.schema_registry.url={url}")
        wait_for(lambda: each_rig.read("rejected") or each_rig.latest().get("default", {}).get("events") == 2, "both")
    assert each_rig.read("rejected") == []
    assert counts_of(each_rig.stored_boards()) == {"default": {("a", "b"): 1.5, ("b", "a"): 1}}


# As Confluent's converters describe Debezium's events.
_ROW = {"id": "int", "winner": "string", "loser": "string", "board": "string"}
_WEIGHT = ["null", logical("bytes", "decimal", scale=1, precision=3)]
CHANGE_AVRO = record_of(
    "club.public.votes.Envelope",
    before=["null", record_of("Value", **_ROW, weight=_WEIGHT, ts=connect("long", "time.MicroTimestamp"))],
    after=["null", "Value"],
    source=record_of("io.debezium.connector.postgresql.Source", db="string", schema="string", table=["null", "string"]),
    op="string",
)
CHANGE_PROTO = """
    syntax = "proto3";
    package club.public.votes;
    import "confluent/meta.proto";
    import "confluent/type/decimal.proto";
    message Envelope {
      Value before = 1; Value after = 2; Source source = 3; string op = 4;
      message Value {
        int32 id = 1; string winner = 2; string loser = 3; string board = 4;
        confluent.type.Decimal weight = 5 [(confluent.field_meta) = { params: [{ value: "1", key: "scale" }] }];
        int64 ts = 6;
      }
      message Source { string db = 1; string schema = 2; string table = 3; }
    }
"""


@pytest.mark.kafka
def test_the_boards_follow_a_table_in_every_format_over_two_partitions_and_a_restart(each_rig, message_class):
    def encoded(record, kind):
        half = {"avro": b"\5", "protobuf": {"value": b"\5", "scale": 1}}.get(kind)
        if record is None or half is None:
            return record
        fields = {"op": record["op"], "source": {name: record["source"][name] for name in ("db", "schema", "table")}}
        for name in ("before", "after"):
            row = record[name]
            if row:
                row = {column: row[column] for column in _ROW} | {
                    "weight": row["weight"] and half,
                    "ts": row["ts"] * 10**6,
                }
            fields[name] = row
        if kind == "avro":
            return header(1) + avro_bytes(CHANGE_AVRO, fields)
        return header(2) + b"\0" + message_class("Envelope")(**fields).SerializeToString()

    def send(changes, last_id):
        """Each partition ends with a vote on a board of its own, which shows that all before it is counted."""
        for partition in (0, 1):
            own = [each for each in changes if not each or (each["after"] or each["before"])["id"] % 2 == partition]
            last = change("c", after={"id": last_id, "winner": "x", "loser": "y", "board": f"end-{partition}"})
            records = [encoded(each, ("avro", "protobuf", "json")[at % 3]) for at, each in enumerate(own)]
            rig.send([*records, last], partition=partition, key=b'{"id": 1}')
            rows.append(last["after"])

    rig, database = each_rig, Database(300, 4, restarts=True)
    rows, table = database.rows, Engine(settings_of())
    rig.create(partitions=2)
    with registry_of([{"schema": json.dumps(CHANGE_AVRO)}, {"schema": CHANGE_PROTO, "schemaType": "PROTOBUF"}]) as url:
        rig.flags += ["input.envelope=debezium", f"kafka.schema_registry.url={url}"]
        send(database.changes[:200], -1)
        first = rig.start()
        rig.reaches({"end-0": 1, "end-1": 1})
        assert first.end() == 0
        send(database.changes[150:], -2)
        rig.start()
        rig.reaches({"end-0": 2, "end-1": 2})
    feed(table, rows)
    assert counts_of(rig.stored_boards()) == counts_of(table.boards)
    assert rig.read("rejected") == []
