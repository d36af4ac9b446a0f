"""Against a real schema registry, with records that the formats' own libraries wrote."""

import json
from datetime import UTC, datetime
from io import BytesIO
from zipfile import ZipFile

import fastavro
import pytest

from streamer.errors import BadEventError
from streamer.kafka.clients.interface import RetriableKafkaError
from streamer.kafka.clients.web_service import WebService
from streamer.kafka.registry import avro, protobuf
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.registry.proto_imports import BUILT_IN
from tests.support.helpers import messages_of, settings_of, timed, votes
from tests.support.local_registry import PATH, Registry
from tests.support.relay import Relay
from tests.support.rig import wait_for
from tests.support.stand_ins import compiled_protos, message_classes
from tests.support.web import Client, free_port

pytestmark = pytest.mark.kafka

FIELDS = ["input.fields.winner=best.name", "input.fields.loser=worst.name", "input.fields.ts=at"]
SIDE = {"type": "record", "name": "Side", "fields": [{"name": "name", "type": "string"}]}
VOTE = {
    "type": "record",
    "name": "Vote",
    "fields": [
        {"name": "best", "type": "Side"},
        {"name": "worst", "type": "Side"},
        {"name": "at", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "weight", "type": ["null", "double"], "default": None},
    ],
}
PROTO = {
    "games/side.proto": 'syntax = "proto3"; package games; message Side { string name = 1; }',
    "vote.proto": """
        syntax = "proto3";
        package games;
        import "games/side.proto";
        import "google/protobuf/timestamp.proto";
        import "google/protobuf/wrappers.proto";
        message Vote { Side best = 1; Side worst = 2; google.protobuf.Timestamp at = 3; optional double weight = 4; }
        message Season {
            enum Outcome { TIE = 0; A = 1; }
            message Match {
                int64 a = 1; int64 b = 2; Outcome outcome = 3; string board = 4; repeated string ranking = 5;
                google.protobuf.DoubleValue weight = 6; map<string, Side> seats = 7;
            }
        }
    """,
}
JSON_SCHEMA = {"$schema": "http://json-schema.org/draft-07/schema#", "type": "object"}


@pytest.fixture(scope="module")
def registry(java, tmp_path_factory):
    registry = Registry(tmp_path_factory.mktemp("registry"))
    try:
        registry.wait()
        yield registry
    finally:
        registry.close()


@pytest.fixture(scope="module")
def headers(registry):
    registry.register("side", "AVRO", json.dumps(SIDE))
    registry.register("games-side", "PROTOBUF", PROTO["games/side.proto"])
    return {
        "avro": registry.register("avro", "AVRO", json.dumps(VOTE), [("Side", "side")]),
        "protobuf": registry.register("proto", "PROTOBUF", PROTO["vote.proto"], [("games/side.proto", "games-side")]),
        "json": registry.register("json", "JSON", json.dumps(JSON_SCHEMA)),
    }


@pytest.fixture(scope="module")
def message_class():
    find = message_classes(PROTO)
    return lambda name: find(f"games.{name}")


@pytest.fixture(scope="module")
def write(headers, message_class):
    named = {}
    fastavro.parse_schema(SIDE, named)
    avro_schema = fastavro.parse_schema(VOTE, named)

    def record(kind, vote, **extra):
        fields = {"best": {"name": vote["winner"]}, "worst": {"name": vote["loser"]}, **extra}
        at = datetime.fromtimestamp(vote["ts"], UTC)
        if kind == "avro":
            fastavro.schemaless_writer(payload := BytesIO(), avro_schema, fields | {"at": at})
            return headers[kind] + payload.getvalue()
        if kind == "protobuf":
            return headers[kind] + b"\0" + message_class("Vote")(**fields, at=at).SerializeToString()
        return headers.get(kind, b"") + json.dumps(fields | {"at": vote["ts"]}).encode()

    return record


def test_every_format_counts_alike_and_only_bad_records_are_rejected_even_if_the_registry_is_down(
    each_rig, registry, headers, write, cli
):
    rig, page, log = each_rig, Client(free_port()), timed(votes(1000))
    good = [write(("avro", "protobuf", "json", "plain")[at % 4], vote) for at, vote in enumerate(log)]
    bad = {
        good[0][:-3]: ("schema", "does not fit its Avro schema"),
        good[0] + b"xy": ("schema", "2 bytes more"),
        good[1][:-3]: ("schema", "does not fit its Protobuf schema"),
        headers["protobuf"] + b"\2\x10": ("schema", "does not fit its Protobuf schema"),
        headers["json"] + b"{": ("json", "not valid JSON"),
        b"\0\0\0\x30\x39{}": ("schema", "no schema with the id 12345"),
        b"\0\xff\xff\xff\xff": ("schema", "no schema with the id 4294967295"),
        b"\0\0": ("schema", "ends within"),
        write("avro", log[0], weight=float("nan")): ("type", "weight"),
        write("protobuf", log[0], weight=-1): ("weight", "weight"),
        write("avro", log[0] | {"loser": log[0]["winner"]}): ("self_match", "itself"),
    }
    rig.create()
    rig.send([*good[:500], *bad, None, *good[500:]])
    with Relay(registry.port) as relay:
        url = f"kafka.schema_registry.url=http://127.0.0.1:{relay.port}{PATH}"
        service = rig.start(url, *FIELDS, f"http.port={page.port}")
        service.says("cannot reach the schema registry")
        stuck = wait_for(lambda: page.get("/readyz").json["stuck_tasks"], "the task to show as stuck")
        assert "schema registry" in stuck[0]["reason"]
        wait_for(lambda: page.metrics()["streamer_lag_records", "0"] == 1012, "the lag")
        assert rig.read("rejected") == rig.read("updates") == []
        assert "cannot reach the schema registry" in cli("check", *rig.arguments(url, *FIELDS)).err
        checked = cli("check", *rig.arguments(f"kafka.schema_registry.url={registry.url}", *FIELDS))
        assert (checked.status, "200 of the latest 200 records can be read" in checked.out) == (0, True)
        relay.open()
        rig.reaches({"default": 1000})
    assert [each for each in rig.messages() if each["trigger"] != "pending"] == messages_of(log)[:-1]
    rejected = {record.value(): dict(record.headers()) for record in rig.read("rejected")}
    assert list(rejected) == list(bad)
    for value, (cause, detail) in bad.items():
        assert rejected[value]["streamer.cause"].decode() == cause
        assert detail in rejected[value]["streamer.detail"].decode()
    wait_for(lambda: page.get("/readyz").status == 200, "readiness")
    assert page.metrics()["streamer_events_skipped_total", "tombstone"] == 1


def client_of(url):
    return SchemaRegistry(settings_of(f"kafka.schema_registry.url={url}").kafka.schema_registry)


def test_protobuf_keeps_zeros_and_large_numbers_and_finds_a_nested_message(registry, headers, message_class):
    (to_json,) = client_of(registry.url).fetch([int.from_bytes(headers["protobuf"])]).values()
    match = message_class("Season.Match")(a=0, b=2**60, weight={"value": 2}, seats={"north": {"name": "x"}})
    assert json.loads(to_json(bytes([4, 2, 0]) + match.SerializeToString())) == {
        "a": 0,
        "b": 2**60,
        "outcome": "TIE",
        "weight": 2,
        "seats": {"north": {"name": "x"}},
    }


def test_an_avro_union_of_referenced_types_is_read():
    other = {"type": "record", "name": "Other", "fields": []}
    written = BytesIO()
    fastavro.schemaless_writer(written, [other, SIDE], ("Side", {"name": "x"}))
    to_json = avro.converter('["Other", "Side"]', {"Other": json.dumps(other), "Side": json.dumps(SIDE)})
    assert json.loads(to_json(written.getvalue())) == {"name": "x"}


def test_a_wrong_address_is_waited_out_like_an_outage(registry, headers):
    with pytest.raises(RetriableKafkaError, match=r"status 404.*check kafka\.schema_registry\.url"):
        client_of(f"{registry.url}/wrong").fetch([int.from_bytes(headers["avro"])])


def test_a_refused_login_is_waited_out_too(monkeypatch, log_file):
    logins = []
    monkeypatch.setattr(WebService, "ask", lambda _, url, login: logins.append(login) or (401, {"error_code": 40101}))
    flags = "url=http://127.0.0.1", "username=me", f"password_file={log_file('hunter2', 'word')}"
    client = SchemaRegistry(settings_of(*(f"kafka.schema_registry.{each}" for each in flags)).kafka.schema_registry)
    with pytest.raises(RetriableKafkaError, match="check the login"):
        client.fetch([1])
    assert logins == [("me", "hunter2")]


def test_a_schema_that_cannot_be_compiled_rejects_its_records_with_the_reason(registry):
    header = registry.register("lacking", "PROTOBUF", 'syntax = "proto3"; import "gone.proto"; message M {}')
    (to_json,) = client_of(registry.url).fetch([int.from_bytes(header)]).values()
    with pytest.raises(BadEventError, match=r"cannot be used.*gone\.proto"):
        to_json(b"\0")


def test_an_import_is_written_nowhere_but_in_its_own_folder(tmp_path):
    with pytest.raises(ValueError, match="not a relative path"):
        protobuf.converter(PROTO["games/side.proto"], {str(tmp_path / "outside.proto"): ""})
    assert list(tmp_path.iterdir()) == []


def test_the_built_in_imports_declare_what_googles_own_files_do(registry):
    with ZipFile(next(registry.folder.glob("lib/*proto-google-common-protos*.jar"))) as jar:
        official = {name: jar.read(name).decode() for name in jar.namelist() if name.startswith("google/type/")}
    official = {name: text for name, text in official.items() if name.endswith(".proto")}
    ours, theirs = (
        {file.name: (file.package, list(file.message_type), list(file.enum_type)) for file in compiled_protos(sources)}
        for sources in (BUILT_IN, official)
    )
    assert len(official) == 17
    assert {name: ours[name] for name in official} == {name: theirs[name] for name in official}
