import copy
import json
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from streamer.engine.state import envelope
from streamer.engine.state.envelope import encode_state
from streamer.engine.state.saved import Saved
from streamer.errors import CheckpointError
from streamer.maths.pairs import Pairs
from tests.support.helpers import alerts_in, feed, last_updates, messages_of, reversed_votes, settings_of, timed, votes
from tests.support.logs import mixed_log, recount
from tests.support.rig import pair_counts

FIXTURES = Path(__file__).parent / "checkpoints"
WINDOWED = settings_of("window.time=60s", "input.fields.id=id")


def engine_after(log, *flags):
    engine = Engine(settings_of(*flags))
    feed(engine, log)
    return engine


def reopened(engine, *flags):
    return Engine(settings_of(*flags), decode_boards(encode_boards(engine.boards.values()), settings_of(*flags)))


@pytest.fixture(scope="module")
def state():
    engine = Engine(WINDOWED)
    feed(engine, [*mixed_log(0, 100), {"winner": "a", "loser": "b", "ts": "9999-01-01", "id": 1}])
    return {"boards": [engine.boards["default"].save()]}


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("v1-*.checkpoint")), ids=lambda path: path.stem)
def test_checkpoints_of_every_format_version_open_whole(path):
    """These files are never rewritten. Each was saved after the log beside it, with the settings beside it."""
    case = json.loads(path.with_suffix(".json").read_text())
    log = timed(votes(600), step=10)
    assert log[-1] == case["last_event"]
    engine = Engine(settings_of(*case["settings"]), decode_boards(path.read_bytes(), settings_of(*case["settings"])))
    board = engine.boards["default"]
    assert board.events == 600
    assert pair_counts(board) == pytest.approx({(i, j): wins for i, j, wins in case["wins"]})
    # Only a detector that still has its reference can see that the very next events are different.
    assert alerts_in(feed(engine, timed(reversed_votes(votes(400)), start=log[-1]["ts"] + 10, step=10)))


@pytest.mark.parametrize(
    "flags",
    [
        ("drift.detector=none",),
        ("drift.detector=adwin", "drift.threshold.above=1"),
        ("recompute.every=1m", "buckets.epsilon=0", "counts.min_pair_count=0"),
        ("input.fields.id=id", "limits.items_per_board=2"),
    ],
)
def test_settings_that_a_checkpoint_survives(flags):
    log = timed(votes(300))
    there = reopened(engine_after(log[:100]), *flags)
    feed(there, log[100:200])
    back = reopened(there)
    feed(back, log[200:])
    assert pair_counts(back.boards["default"]) == recount(log)


@pytest.mark.parametrize("flags", [(), ("window.events=51",), ("window.events=50", "window.panes=5")])
def test_another_window_is_refused(flags):
    with pytest.raises(CheckpointError, match=r"was counted with window\.events=50 in 20 panes"):
        reopened(engine_after(votes(10), "window.events=50"), *flags)


@pytest.mark.parametrize("detector", ["adwin", "page_hinkley", "kswin"])
def test_rivers_detectors_resume_exactly_even_after_their_log_has_turned_over(detector):
    flags = (f"drift.detector={detector}", "recompute.every_events=100000")
    log = votes(34_000) + reversed_votes(votes(2000))
    engine = reopened(engine_after(log[:33_990], *flags), *flags)
    resumed = feed(engine, log[33_990:]) + last_updates(engine)
    assert alerts_in(resumed)
    assert resumed == messages_of(log, *flags)


def test_every_flipped_bit_and_every_cut_is_noticed(state):
    encoded = encode_state(state)
    for place in range(0, len(encoded), 7):
        for damaged in (encoded[:place], encoded[:place] + bytes([encoded[place] ^ 4]) + encoded[place + 1 :]):
            with pytest.raises(CheckpointError):
                decode_boards(damaged, WINDOWED)


def test_a_newer_format_is_named(state, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(envelope, "FORMAT_VERSION", envelope.FORMAT_VERSION + 1)
        encoded = encode_state(state)
    with pytest.raises(CheckpointError, match="run a newer release"):
        decode_boards(encoded, WINDOWED)


@settings(max_examples=300)
@given(st.binary(max_size=200), st.sampled_from(["as is", "with a checksum", "compressed too"]))
def test_no_bytes_crash_the_reader(content, wrapping):
    body = envelope.zstandard.compress(content) if wrapping == "compressed too" else content
    header = b"" if wrapping == "as is" else b"BMRK\x00\x01" + envelope._checksum(1, body)
    with pytest.raises(CheckpointError):
        decode_boards(header + body, WINDOWED)


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(each, (*path, key))
    yield path


def test_no_wrong_field_behind_a_right_checksum_crashes_the_reader_or_the_engine(state):
    wrongs = [None, -5, 2**63 - 1, "x", [], {}, np.zeros(3), np.array([10**6, -7]), np.full((2, 2), np.nan)]
    refused = 0
    for *parents, key in (path for path in leaves(state) if path):
        for wrong in wrongs:
            damaged = holder = copy.deepcopy(state)
            for parent in parents:
                holder = holder[parent]
            holder[key] = wrong
            refused += 1
            with suppress(CheckpointError):
                feed(Engine(WINDOWED, decode_boards(encode_state(damaged), WINDOWED)), mixed_log(1, 10))
                refused -= 1
    assert refused > 500


@pytest.mark.parametrize("window", ["window=", "window.events=30", "window.half_life=7", "window.half_life=7s"])
@pytest.mark.parametrize("length", [2, 6])
def test_version_1_counts_keep_the_overlap_of_their_rankings(window, length):
    """Version 1 had no column for it. Without it, rankings would pass for independent pairs after an upgrade."""
    shuffle = random.Random(0).sample
    engine = engine_after(timed([{"ranking": shuffle(range(6), length)} for _ in range(40)]), window)
    board = engine.boards["default"]
    state = board.save() | {"monitor": None}
    for table in state["counts"].get("panes", [state["counts"]]):
        ends, sums = table.pop("ends").reshape(2, -1).T, table.pop("sums").T
        table["wins"] = wins = Pairs(6, ends, sums).matrix()
        if "number" in table:
            table["winners"], table["losers"] = wins.nonzero()
            table["wins"] = wins[wins.nonzero()]
    migrated, expected = Board.load(Saved(state, version=1), engine.settings).update("end"), board.update("end")
    assert (migrated.items, migrated.estimate) == (expected.items, expected.estimate)
