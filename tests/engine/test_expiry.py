"""`boards.expire_after`. `test_limits.py` holds it against its definition where limits bind too."""

import random

import pytest

from streamer.engine.checkpoint import decode_engine, encode_boards, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Event
from streamer.engine.messages import BoardGone
from streamer.engine.state.envelope import encode_state
from streamer.engine.times import NO_TIME
from streamer.errors import CheckpointError
from tests.support.admission import START, NaiveEngine, crowded_log
from tests.support.helpers import settings_of

FLAGS = ("boards.expire_after=100s", "recompute.every_events=1")


def at(board, *seconds):
    return [Event(board, ["a", "b"], [0, 1], 1.0, NO_TIME if each is None else START + 1000 * each) for each in seconds]


def messages_of(log, *flags):
    return Engine(settings_of(*FLAGS, *flags)).process(Batch.of(log)).messages


def gone(log):
    """Each board that went, with the row that it went before. Every event has one update."""
    places = [(place, each) for place, each in enumerate(messages_of(log)) if isinstance(each, BoardGone)]
    return [(each.board, place - earlier) for earlier, (place, each) in enumerate(places)]


def test_a_board_goes_just_before_the_event_that_completes_its_time():
    log = at("idle", 0, 0, 5) + at("busy", *range(6, 110))
    assert gone(log) == [("idle", 102)]
    assert log[102].time - log[2].time == 100_000
    message = messages_of(log)[102]
    assert (message.events, message.ts, message.reason) == (3, "2023-11-14T22:13:25Z", "expired")


@pytest.mark.parametrize("absurd", [(10**8,), (10**8, 10**8)])
def test_absurd_times_drop_nothing_and_keep_nothing_alive(absurd):
    log = at("idle", 0, 0, 0) + at("wrong", *absurd) + at("busy", *range(120))
    assert gone(log) == [("idle", 103 + len(absurd)), ("wrong", 103 + len(absurd))]


def test_after_a_real_gap_the_third_event_drops_the_idle_and_spares_those_that_waited():
    log = at("idle", 0, 0) + at("back", 0, 1000) + at("new", 1000) + at("third", 1001)
    assert gone(log) == [("idle", 5)]


def test_a_late_event_and_one_with_no_time_count_as_of_now():
    log = at("busy", *range(500, 510)) + at("late", 0) + at("untimed", None) + at("busy", *range(510, 610))
    assert gone(log) == [("late", 111), ("untimed", 111)]


def test_a_board_that_comes_back_starts_afresh_and_no_id_repeats():
    log = at("busy", 0, 0, 0)
    for start in (0, 200, 400):
        log += at("back", None, None) + at("busy", *range(start, start + 200, 5))
    messages = [each for each in messages_of(log) if each.board == "back"]
    assert [(type(each).__name__, each.events) for each in messages] == [
        ("BucketUpdate", 1),
        ("BucketUpdate", 2),
        ("BoardGone", 2),
    ] * 3
    assert len({each.id for each in messages}) == 9


def test_until_a_board_goes_the_messages_are_as_without_expiry():
    log = at("one", *range(50)) + at("two", *range(50))
    assert messages_of(log) == messages_of(log, "boards.expire_after=")


def test_the_result_names_what_went_and_what_came_back():
    engine = Engine(settings_of(*FLAGS))
    result = engine.process(Batch.of(at("idle", 0) + at("back", 0) + at("busy", *range(101)) + at("back", 101)))
    assert (result.removed_boards, result.changed_boards) == (["back", "idle"], ["busy", "back"])
    assert list(engine.views) == ["busy", "back"]


def test_events_that_find_no_room_move_the_clock_until_there_is():
    engine = Engine(settings_of(*FLAGS, "limits.boards=1"))
    result = engine.process(Batch.of(at("old", 0, 0, 0) + at("new", *range(1, 103))))
    assert [row for row, _ in result.refused] == list(range(3, 102))
    assert {name: board.events for name, board in engine.boards.items()} == {"new": 3}


@pytest.mark.parametrize("seed", range(6))
def test_saving_only_the_changed_boards_loses_nothing(seed):
    """As the service does. Some events have no time, the first ones among them."""
    draw, settings = random.Random(seed), settings_of("boards.expire_after=10s", "drift.detector=none")
    log = [
        each._replace(time=NO_TIME) if row < 9 or draw.random() < 0.2 else each
        for row, each in enumerate(crowded_log(seed, 200))
    ]
    engine, stored, messages = Engine(settings), {}, []
    for start in range(0, len(log), 1 + seed):
        result = engine.process(Batch.of(log[start : start + 1 + seed]))
        messages += result.messages
        stored = {name: each for name, each in stored.items() if name not in result.removed_boards}
        stored |= {name: engine.boards[name].save() for name in result.changed_boards}
        boards = [stored[name] for name in sorted(stored, reverse=True)]
        engine = decode_engine(encode_state({"boards": boards, "stream": engine.save_stream()}), settings)
    assert messages == NaiveEngine(settings).run(log).messages
    assert sum(isinstance(each, BoardGone) for each in messages) > 3


def test_boards_from_before_expiry_was_turned_on_get_their_full_time():
    before = Engine(settings_of(*FLAGS))
    before.process(Batch.of(at("idle", 0, 0, 0)))
    off = decode_engine(encode_engine(before), settings_of())
    engine = decode_engine(encode_engine(off), before.settings)
    assert not engine.process(Batch.of(at("busy", *range(1000, 1100)))).removed_boards
    assert engine.process(Batch.of(at("busy", 1100))).removed_boards == ["idle"]


def test_boards_without_their_stream_go_on_from_the_latest_of_them():
    before = Engine(settings_of(*FLAGS))
    before.process(Batch.of(at("idle", 0, 0, 0) + at("busy", *range(100))))
    engine = decode_engine(encode_boards(before.boards.values()), before.settings)
    assert engine.process(Batch.of(at("busy", 100))).removed_boards == ["idle"]


@pytest.mark.parametrize("wrong", [{"waiting": [1]}, {"waiting": ["x"], "waiting_boards": ["a"]}, {"now": 0.5}])
def test_a_damaged_clock_is_refused(wrong):
    stream = {"dropped": 0, "expiry": {"now": 0, "waiting": [], "waiting_boards": []} | wrong}
    with pytest.raises(CheckpointError, match="damaged"):
        decode_engine(encode_boards([], stream), settings_of(*FLAGS))
