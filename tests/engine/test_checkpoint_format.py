"""The envelope of docs/state.md, read and written here without the product's help."""

import hashlib

import msgspec
import numpy as np
import pytest
import zstandard

from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import decode_state, encode_state
from streamer.errors import CheckpointError
from tests.support.helpers import feed, last_updates, settings_of, timed, votes

SETTINGS = settings_of("window.time=1h", "drift.detector=none")


def unpacked(data):
    assert data[:6] == b"BMRK\x00\x03"
    assert data[6:22] == hashlib.sha256(data[4:6] + data[22:]).digest()[:16]
    return msgspec.msgpack.decode(zstandard.decompress(data[22:]))


def packed(state):
    body = zstandard.compress(msgspec.msgpack.encode(state))
    return b"BMRK\x00\x03" + hashlib.sha256(b"\x00\x03" + body).digest()[:16] + body


def array(values, dtype="<i8", code=1):
    values = np.array(values, dtype)
    return msgspec.msgpack.Ext(code, msgspec.msgpack.encode([dtype, values.shape, values.tobytes()]))


@pytest.fixture
def engine():
    """Three events of a over b are in a pane, and a ranking waits for the clock."""
    engine = Engine(SETTINGS)
    waiting = {"ranking": ["b"], "unranked": ["a"], "ts": "9999-01-01"}
    feed(engine, [*timed([{"winner": "a", "loser": "b"}] * 3), waiting])
    return engine


def test_another_program_can_read_a_checkpoint_and_write_it_back(engine):
    state = unpacked(encode_boards(engine.boards.values()))
    assert [(board["name"], board["events"]) for board in state["boards"]] == [("default", 4)]
    assert last_updates(Engine(SETTINGS, decode_boards(packed(state), SETTINGS))) == last_updates(engine)


@pytest.mark.parametrize("bits", [7, 8, 15, 16, 31, 32, 62])
def test_integers_at_the_edge_of_each_width_are_kept(bits):
    for value in (2**bits - 1, 2**bits, -(2**bits), -(2**bits) - 1):
        data = encode_state({"values": np.array([0, value])})
        extension = unpacked(data)["values"]
        dtype, shape, raw = msgspec.msgpack.decode(extension.data)
        assert (extension.code, shape, np.frombuffer(raw, dtype).tolist()) == (1, [2], [0, value])
        assert decode_state(data, lambda saved: saved.integers("values")).tolist() == [0, value]


def test_a_restart_keeps_the_times_of_the_detectors_recent_events():
    log = timed(votes(1500)) + timed([{"winner": "item-5", "loser": "item-0"}] * 100, start=1_800_000_000)
    whole, engine = Engine(settings_of()), Engine(settings_of())
    feed(whole, log[:1503])
    feed(engine, log[:1503])
    engine = Engine(engine.settings, decode_boards(encode_boards(engine.boards.values()), engine.settings))
    assert feed(engine, log[1503:]) == feed(whole, log[1503:]) != []


@pytest.mark.parametrize(
    ("path", "wrong"),
    [
        ("events", -1),
        ("events", 2**62),
        ("threshold.last_distortion", float("nan")),
        ("roster.names", ["a", 1]),
        ("roster.names", ["a", "a"]),
        ("roster.sweep_at", 2),
        ("counts.panes", [1]),
        ("counts.panes.0.ends", array([0, 2])),
        ("counts.panes.0.ends", array([-1, 1])),
        ("counts.panes.0.ends", array([1, 1])),
        ("counts.panes.0.ends", array([0, 1, 0, 1])),
        ("counts.panes.0.ends", array([[0, 1]])),
        ("counts.panes.0.ends", array([0, 1], "<f8")),
        ("counts.panes.0.ends", array([0, 1], "<u8")),
        ("counts.panes.0.ends", array([0, 1], code=2)),
        ("counts.panes.0.sums", array([[-1]] * 8, "<f8")),
        ("counts.panes.0.sums", array([[np.inf]] * 8, "<f8")),
        ("counts.waiting.sides", array([2])),
        ("counts.waiting.items", array([0, 2])),
        ("counts.waiting.items", array([-2, 1])),
        ("counts.waiting.levels", array([-1, 0])),
        ("counts.waiting.levels", array([0, 2**40])),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_impossible_value_behind_a_right_checksum_is_refused(engine, path, wrong):
    state = unpacked(encode_boards(engine.boards.values()))
    *parents, key = path.split(".")
    holder = state["boards"][0]
    for parent in parents:
        holder = holder[int(parent) if parent.isdigit() else parent]
    holder[key] = wrong
    with pytest.raises(CheckpointError, match="it is damaged"):
        decode_boards(packed(state), SETTINGS)


@pytest.mark.parametrize("data", [b"", b"BMRK\x00\x03", b'{"winner": "a", "loser": "b"}\n'])
def test_another_kind_of_file_is_not_taken_for_a_newer_format(data):
    with pytest.raises(CheckpointError, match="not a checkpoint"):
        decode_boards(data, SETTINGS)
