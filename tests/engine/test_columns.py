"""A column that is declared in `Event` is carried by everything that holds events."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple, get_type_hints

import msgspec
import numpy as np
import pytest

from streamer.engine.board import Board
from streamer.engine.changes import Change, redo, start_journal, take_change
from streamer.engine.engine import Engine
from streamer.engine.events import COLUMNS, Batch, Event, Lifetime
from streamer.engine.events.event import EventColumn, columns_of
from streamer.engine.state.envelope import decode_state, encode_state
from streamer.engine.state.journal import Step, events_of
from streamer.engine.state.saved import BadStateError, Saved, events_state
from tests.support.helpers import settings_of

START, DAY = 1_700_000_000_000, 86_400_000
# The fields that a change to the source would add: one for the whole event, and one for each of its items.
ADDED = {
    "margin": Annotated[float, EventColumn("margins", "<f8", least=0)],
    "teams": Annotated[Sequence[int], EventColumn("teams", "<i2", per_item=True)],
}
WiderEvent = NamedTuple("WiderEvent", list((get_type_hints(Event, include_extras=True) | ADDED).items()))
WiderEvent._field_defaults = Event._field_defaults | {"margin": 0.0, "teams": ()}
WiderEvent.__new__.__defaults__ = tuple(WiderEvent._field_defaults.values())


@pytest.fixture(autouse=True)
def _declared(monkeypatch):
    monkeypatch.setattr("streamer.engine.events.batch.Event", WiderEvent)
    for name, column in columns_of(WiderEvent).items():
        monkeypatch.setitem(COLUMNS, name, column)


def log_of(count, boards=("default",)):
    """The optional columns start late and have gaps. The last event is far ahead, so it waits for the watermark."""
    log = []
    for row in range(count):
        length = 2 + row % 3
        items = [f"item {(row + place) % 5}" for place in range(length)]
        time = START + row + (400 * DAY if row == count - 1 else 0)
        event = WiderEvent(boards[row % len(boards)], items, list(range(length)), 1.0 + row, time, teams=[0] * length)
        if row >= 10 and row % 4:
            event = event._replace(margin=row / 8, teams=list(range(row, row + length)), id=str(row), voter=row)
        log.append(event)
    return log


def added_in(events):
    return events.column("margins").tolist(), events.column("teams").tolist()


def added_to(log):
    return [event.margin for event in log], [team for event in log for team in event.teams]


def test_every_field_of_an_event_but_its_board_has_a_column_whose_default_is_empty():
    columns = columns_of(Event).values()
    assert [column.field for column in columns] == list(Event._fields[1:])
    assert not any(column.default for column in columns)


def test_batches_give_back_every_field():
    log = log_of(30, boards=("a", "b", "c"))
    log[12] = log[12]._replace(side=-1, categories=("x=1", "y=2"), is_undo=True, continues=True)
    batch = Batch.of(log)
    assert all(batch.events.column(name).any() for name in columns_of(WiderEvent))
    assert list(batch) == log
    assert list(batch.between(7, 20)) == log[7:20]
    assert list(batch.take(np.array([21, 3, 12]))) == [log[21], log[3], log[12]]
    assert list(Batch.joined([Batch.of(log[10:]), batch.between(0, 10)])) == log[10:] + log[:10]
    for name, rows, events in batch.by_board():
        own = Batch(events, batch.item_names, np.zeros_like(rows), [name])
        assert list(own) == [event for event in log if event.board == name]


def test_events_without_a_column_get_its_default_beside_those_that_have_it():
    lacking, having = WiderEvent("default", ["a", "b"], [0, 1], 1.0, START), log_of(12)[-1]
    for batch in (Batch.of([lacking, having]), Batch.joined([Batch.of([lacking]), Batch.of([having])])):
        assert added_in(batch.events) == ([0.0, having.margin], [0, 0, *having.teams])


@pytest.mark.parametrize("step", [1, 7])
def test_the_journal_snapshots_and_the_events_that_a_board_keeps_carry_it(step):
    settings = settings_of("window.time=30d", "input.fields.undo=undo", "input.undo_horizon=20")
    log, engine = log_of(40), Engine(settings)
    engine.process(Batch.of(log[:5]))
    live = engine.boards["default"]
    snapshot = encode_state(live.save())
    start_journal(live, 10**6)
    for start in range(5, len(log), step):
        engine.process(Batch.of(log[start : start + step]))
    assert not engine.process(Batch.of([log[30]._replace(is_undo=True)])).refused

    change = msgspec.msgpack.decode(msgspec.msgpack.encode(take_change(live)), type=Change)
    journaled = events_of(change.steps, len(live.roster))
    assert added_in(journaled) == added_to(log[5:])
    assert journaled.voters.tolist() == [event.voter for event in log[5:]]
    redone = decode_state(snapshot, lambda saved: Board.load(saved, settings))
    redo(redone, [change], lambda: None)
    loaded = decode_state(encode_state(live.save()), lambda saved: Board.load(saved, settings))

    for board in (live, redone, loaded):
        assert encode_state(board.save()) == encode_state(live.save())
        assert added_in(board.kept_events.last(19)) == added_to(log[20:30] + log[31:])
        assert added_in(board.monitor.recent.whole().events.between(0, 40)) == added_to(log)
        assert added_in(Saved(board.save()["counts"]).events("waiting", 5, 1)) == added_to(log[-1:])


def test_snapshots_have_no_column_that_ends_before_them_or_is_empty():
    events = Batch.of(log_of(20)).events
    assert {COLUMNS[name].lifetime for name in events.optional} == set(Lifetime)
    assert set(events_state(events)) - set(events_state(events.between(0, 10))) == {"margins", "teams"}
    assert not {"ids", "voters"} & set(events_state(events))


@pytest.mark.parametrize("damage", [{"margins": np.full(20, -1.0)}, {"margins": np.ones(19)}, {"teams": np.ones(59)}])
def test_a_snapshot_is_checked_against_the_declaration(damage):
    state = events_state(Batch.of(log_of(20)).events)
    assert len(Saved({"events": state}).events("events", 5, 20)) == 20
    with pytest.raises(BadStateError, match=next(iter(damage))):
        Saved({"events": state | damage}).events("events", 5, 20)


@pytest.mark.parametrize(
    "damage",
    [
        {"margins": np.array([-1.0]).tobytes()},
        {"teams": b"\0\0"},
        {"unknown": b"\0"},
        {"sides": None},
        {"items": b"\0"},
    ],
)
def test_a_change_is_checked_against_the_declaration(damage):
    columns = Batch.of(log_of(12)[-1:]).events.columns(Lifetime.JOURNAL)
    stored = {name: array.astype(COLUMNS[name].stored_as).tobytes() for name, array in columns.items()}
    assert len(events_of([Step([], stored, None)], 5)) == 1
    with pytest.raises(BadStateError):
        events_of([Step([], {name: data for name, data in (stored | damage).items() if data}, None)], 5)


def test_a_change_of_format_2_has_its_columns_in_a_list():
    arrays = [2, 2], [0, 1, 1, 2], [0, 1, 0, 0], [1.0, 2.5], [START, START + 1], [0, -1], [[7, 8, 9], [0, 5, 0]]
    events = events_of([Step([], [np.array(each).tobytes() for each in arrays], None)], 3)
    found = [array.tolist() for array in events.columns(Lifetime.JOURNAL).values()]
    assert found == [*arrays[:6], [7, 0], [8, 5], [9, 0]]
    assert list(events.optional) == ["voters", "id_hashes", "category_hashes"]
