import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from jsonschema import Draft7Validator
from write_schemas import FOLDER

from streamer.decode.records import JsonDecoder
from streamer.output.schemas import documents
from tests.support.helpers import as_lines, set_flags, settings_of, timed, votes

DOCUMENTS = documents()
SCHEMAS = {name.partition(".")[0]: json.loads(text) for name, text in DOCUMENTS.items() if name.endswith(".json")}


def closed(part):
    """Published schemas allow later additions. Today's output must have none."""
    if isinstance(part, list):
        return list(map(closed, part))
    if not isinstance(part, dict):
        return part
    return ({"additionalProperties": False} if "required" in part else {}) | {k: closed(v) for k, v in part.items()}


def test_the_committed_files_are_current():
    committed = {path.name: path.read_text(encoding="utf-8") for path in FOLDER.iterdir()}
    assert committed == DOCUMENTS, "run: scripts/venv python scripts/write_schemas.py"


@pytest.mark.parametrize("name", SCHEMAS)
def test_is_a_json_schema(name):
    Draft7Validator.check_schema(SCHEMAS[name])
    assert not Draft7Validator(SCHEMAS[name]).is_valid({})


def test_real_output_fits_and_altered_output_does_not(cli, log_file):
    sparse = log_file([{"winner": "a", "loser": "b"}, {"ranking": ["c"]}, {"a": "d", "b": "e", "outcome": "tie"}])
    lonely = log_file([{"ranking": ["c"], "board": "one item"}], "lonely.jsonl")
    replayed = cli("replay", sparse, lonely, "--json", *set_flags("window.half_life=5", "recompute.every_events=1"))
    idle = log_file(timed(votes(3, board="idle") + votes(9)), "idle.jsonl")
    expired = cli("replay", idle, "--json", *set_flags("boards.expire_after=5s"))
    printed = cli("demo", "--json").messages + replayed.messages + expired.messages
    messages = [each for each in printed if each["type"] != "summary"]
    assert {message["type"] for message in messages} == SCHEMAS.keys() - {"event"}
    for message in messages:
        validator = Draft7Validator(closed(SCHEMAS[message["type"]]))
        validator.validate(message)
        assert not any(validator.is_valid(message | change) for change in ({"schema": 2}, {"events": "1"}, {"new": 1}))


NAMES = st.sampled_from(["x", "y", "z", 7, "", " ", True, 1.5, "n" * 513])
ODD = st.sampled_from([None, 0, -1, 2.5, 1e101, True, [], {}])
OPTIONAL = {
    "board": NAMES | st.none(),
    "weight": ODD | st.just("2"),
    "ts": st.sampled_from([None, 5, "2024-01-15", True, []]),
}
GOOD = st.sampled_from(["x", "y", "z", 7]) | NAMES
EVENTS = st.one_of(
    st.fixed_dictionaries({"winner": GOOD, "loser": GOOD | st.none()}, optional=OPTIONAL),
    st.fixed_dictionaries({"a": GOOD, "b": GOOD, "outcome": st.sampled_from(["a", "b", "tie", "draw", 1])}),
    st.fixed_dictionaries(
        {"ranking": st.lists(GOOD | st.lists(GOOD, max_size=2), max_size=3) | ODD},
        optional={"unranked": st.lists(GOOD, max_size=2) | ODD},
    ),
)


@settings(max_examples=400)
@given(EVENTS)
def test_the_event_schema_agrees_with_the_decoder(event):
    causes = [error.cause for _, error in JsonDecoder(settings_of()).decode(as_lines([event])).faults]
    # JSON Schema cannot compare one field with another.
    if causes not in (["self_match"], ["repeated_item"]):
        assert Draft7Validator(SCHEMAS["event"]).is_valid(event) == (not causes)


def test_asyncapi_points_at_real_topics_and_schemas():
    document, topics = yaml.safe_load(DOCUMENTS["asyncapi.yaml"]), settings_of().kafka.topics
    channels = document["channels"]
    assert {role: each["address"] for role, each in channels.items()} == {
        role: topic for role, topic in vars(topics).items() if role != "state"
    }
    assert [each["channel"]["$ref"] for each in document["operations"].values()] == [
        f"#/channels/{c}" for c in channels
    ]
    payloads = [message.get("payload") for each in channels.values() for message in each["messages"].values()]
    assert {payload["$ref"] for payload in payloads if payload} == {f"./{name}.schema.json" for name in SCHEMAS}
