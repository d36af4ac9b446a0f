"""Which events are admitted: docs/limits.md."""

import random
import re
import tracemalloc
from itertools import combinations, pairwise

import numpy as np
import pytest

from streamer.engine.admission.budget import Budget
from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Event, first_appearances
from streamer.engine.times import NO_TIME
from tests.support.admission import START, NaiveEngine, crowded_log
from tests.support.helpers import settings_of
from tests.support.rig import pair_counts

NEVER = "recompute.every_events=1000000"
IDS = ("input.fields.id=id", "input.id_horizon=6")
HOUR = 3_600_000


def win(winner, loser, board="default", at=0, event_id=None):
    return Event(board, [str(winner), str(loser)], [0, 1], 1.0, START + at, event_id)


def restarted(engine):
    return decode_engine(encode_engine(engine), engine.settings)


def refused(engine, log):
    return [row for row, _ in engine.process(Batch.of(log)).refused]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("binding", "flags"),
    [
        ({"boards"}, ("limits.boards=3", *IDS)),
        ({"items_per_board"}, ("limits.items_per_board=8", "window.events=10", *IDS)),
        ({"items_per_board"}, ("limits.items_per_board=8", "window.time=20s", *IDS)),
        ({"items_per_board"}, ("limits.items_per_board=8", "window.half_life=2s")),
        ({"state_size"}, ("limits.state_size=120KB", *IDS)),
        ({"state_size"}, ("limits.state_size=25KB", "drift.detector=none")),
        ({"state_size"}, ("limits.state_size=120KB", "window.time=20s", "window.panes=4")),
        ({"state_size"}, ("limits.state_size=90KB", "window.half_life=3s", "boards.expire_after=40s")),
        ({"boards"}, ("limits.boards=3", "boards.expire_after=30s", *IDS)),
        (set(), ("boards.expire_after=10s", *IDS)),
        (
            {"boards", "items_per_board", "state_size"},
            ("limits.boards=4", "limits.items_per_board=8", "limits.state_size=70KB", "boards.expire_after=50s", *IDS),
        ),
    ],
    ids=lambda each: " ".join(sorted(each)),
)
def test_any_batches_and_restarts_admit_what_one_event_at_a_time_does(binding, flags, seed):
    log, settings = crowded_log(seed), settings_of("recompute.every_events=25", *flags)
    naive, draw = NaiveEngine(settings).run(log), random.Random(seed)
    assert set(naive.refused.values()) == binding
    for pieces in (0, 4, 60):
        engine, messages, limits, repeats = Engine(settings), [], {}, 0
        for start, stop in pairwise([0, *sorted(draw.choices(range(len(log)), k=pieces)), len(log)]):
            result = engine.process(Batch.of(log[start:stop]))
            messages, repeats = messages + result.messages, repeats + result.repeats
            limits |= {start + row: re.findall(r"limits\.(\w+)", str(error))[0] for row, error in result.refused}
            assert engine.budget.used == sum(map(engine.budget.cost, engine.boards.values()))
            assert engine.budget.used <= settings.limits.state_size
            engine = restarted(engine) if draw.random() < 0.3 else engine
        assert (limits, repeats) == (naive.refused, naive.repeats)
        assert messages == naive.messages
        assert [board.update("end") for board in engine.boards.values()] == [
            board.update("end") for board in naive.boards.values()
        ]


def test_a_batch_of_few_names_is_one_run_up_to_where_the_limit_could_bind():
    draw, settings = random.Random(0), settings_of(NEVER, "limits.state_size=270KB", "input.fields.id=id")
    log = [win(*draw.sample(range(3), 2), f"board-{row % 2}", event_id=str(row)) for row in range(1700)]
    engine = Engine(settings)
    assert 300 < engine.budget.surely_admits(Batch.of(log), 0, len(log)) < len(log)
    assert refused(engine, log) == list(NaiveEngine(settings).run(log).refused) != []


@pytest.mark.parametrize("limit", ["limits.items_per_board=2", "limits.boards=1", "limits.state_size=11KB"])
def test_a_refused_event_counts_when_it_is_sent_again(limit):
    board = "other" if "boards" in limit else "default"
    first, second = win("a", "b", event_id="1"), win("c", "d", board, event_id="2")
    engine = Engine(settings_of(NEVER, *IDS, limit))
    result = engine.process(Batch.of([first, second, second, first]))
    assert ([row for row, _ in result.refused], result.repeats) == ([1, 2], 1)
    engine = decode_engine(encode_engine(engine), settings_of(NEVER, *IDS))
    result = engine.process(Batch.of([first, second, second]))
    assert (result.accepted, result.repeats, pair_counts(engine.boards[board])["c", "d"]) == (1, 2, 1)


@pytest.mark.parametrize("limit", ["limits.items_per_board=5", "limits.state_size=12KB"])
def test_a_refused_event_opens_no_board(limit):
    engine = Engine(settings_of(NEVER, limit, "limits.boards=1"))
    result = engine.process(Batch.of([Event("large", list("abcdef"), range(6), 1.0, NO_TIME), win("a", "b", "small")]))
    assert [row for row, _ in result.refused] == [0]
    assert list(engine.boards) == result.changed_boards == ["small"]


@pytest.mark.parametrize("window", ["window.time=1h", "window.half_life=1m"])
@pytest.mark.parametrize("limit", ["limits.items_per_board=10", "limits.state_size=19KB"])
def test_a_full_board_that_gets_only_new_items_ages_and_lets_them_in(window, limit):
    engine = Engine(settings_of(NEVER, window, "window.panes=2", limit, "drift.detector=none"))
    assert refused(engine, [win(f"old-{number}", "old") for number in range(40)])
    # The first two might be absurd times, and the third confirms them.
    later = [win(f"new-{number}", "new", at=5 * HOUR + number) for number in range(6)]
    lost = [row for row, event in enumerate(later) if refused(engine := restarted(engine), [event])]
    assert lost == [0, 1]
    assert pair_counts(engine.boards["default"]) == pytest.approx({(f"new-{n}", "new"): 1 for n in range(2, 6)}, 1e-3)


def test_with_no_gap_a_newcomer_gets_in_as_soon_as_the_old_pane_has_left():
    engine = Engine(settings_of(NEVER, "window.time=100s", "window.panes=10", "limits.items_per_board=2"))
    log = [win("a", "b")] * 3 + [win("c", "d", at=1000 * second) for second in range(1, 103)]
    assert refused(engine, log) == list(range(3, 102))
    assert pair_counts(engine.boards["default"]) == {("c", "d"): 3}


def test_absurd_times_on_refused_events_do_not_empty_the_window():
    engine = Engine(settings_of(NEVER, "window.time=1h", "limits.items_per_board=2"))
    absurd, present = win("c", "d", at=10**12), win("c", "d")
    log = [win("a", "b")] * 3 + [absurd, absurd, present, absurd, absurd, win("a", "b"), absurd, absurd]
    assert len(refused(engine, log)) == 7
    assert pair_counts(engine.boards["default"]) == {("a", "b"): 4}


def test_known_items_have_the_last_quarter_and_then_only_what_adds_nothing_counts():
    engine = Engine(settings_of(NEVER, "limits.state_size=60KB", "drift.detector=none"))
    refused(engine, [win("a", "b", "small")] + [win(number, "z") for number in range(200)])
    items = engine.boards["default"].roster.names
    assert 45_000 - 388 < engine.budget.used <= 45_000
    result = engine.process(Batch.of([win(one, other) for one, other in pairwise(items * 2)]))
    assert not result.refused
    result = engine.process(Batch.of([win(one, other) for one, other in combinations(items, 2)]))
    assert "the boards have filled limits.state_size" in str(result.refused[0][1])
    assert 60_000 - 88 < engine.budget.used <= 60_000
    assert refused(engine, [win("b", "a", "small")]) == []


@pytest.mark.parametrize("window", ["window.half_life=20", "window.half_life=20s"])
def test_faded_pairs_are_dropped_at_the_same_points_in_any_batches(window):
    draw = random.Random(0)
    log = [win(*draw.sample(range(300), 2), at=1000 * index) for index in range(13_000)]
    whole, cut = (Engine(settings_of(NEVER, window, "drift.detector=none")) for _ in range(2))
    whole.process(Batch.of(log))
    for start in range(0, len(log), 777):
        cut.process(Batch.of(log[start : start + 777]))
        cut = restarted(cut)
    assert encode_engine(cut) == encode_engine(whole)
    # Those of the last 30 half-lives before the last look, and of the 700 events since.
    assert 1200 < whole.boards["default"].pairs_held() < 1320


class Sized:
    """All that the budget reads of a board."""

    def __init__(self, items, pairs, events, ids=0):
        self.roster, self.pairs_held, self.events = range(items), lambda: pairs, events
        self.ids, self.held = self, lambda: ids


@pytest.mark.parametrize("items", [2, 10, 100, 1000, 2000, 3000])
def test_whatever_the_first_release_admitted_by_default_still_fits(items):
    reserved = 8000 + 16_300 * (items + items // 4 + 8) + 20 * items**2
    settings = settings_of()
    budget = Budget(settings)
    budget.used = -(-4_000_000_000 // reserved) * budget.cost(Sized(items, items * (items - 1) // 2, 10**9))
    assert budget.admits(None, 3000, 3000)


@pytest.mark.parametrize(("boards", "size"), [(1, (100_000, 5 * 10**6, 5 * 10**6, 10**5)), (10**5, (10, 45, 100, 100))])
def test_the_defaults_have_room_to_spare(boards, size):
    settings = settings_of("input.fields.id=id")
    assert 3 * boards * Budget(settings).cost(Sized(*size)) < settings.limits.state_size


@pytest.mark.parametrize(("boards", "items", "events"), [(100, 10, 20), (10, 10, 3000), (1, 300, 20_000)])
@pytest.mark.parametrize("flag", ["window=", "window.events=1000", "input.fields.id=id"])
def test_the_budget_is_near_the_memory_that_is_held(boards, items, events, flag):
    draw = random.Random(0)
    log = [
        win(*draw.sample(range(items), 2), f"board-{index % boards}", event_id=str(index))
        for index in range(boards * events)
    ]
    batch, settings = Batch.of(log), settings_of(NEVER, flag)
    Engine(settings).process(batch.take(np.arange(2000)))
    tracemalloc.start()
    try:
        engine = Engine(settings)
        engine.process(batch)
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert 0.3 < held / engine.budget.used < 3


@pytest.mark.parametrize("bound", [1, 50, 10**6])
def test_first_appearances_among_few_or_many_names(bound):
    numbers = np.random.default_rng(0).choice(np.arange(0, bound, max(bound >> 6, 1)), 100)
    places, repeats = first_appearances(numbers, bound)
    assert numbers[places].tolist() == list(dict.fromkeys(numbers.tolist()))
    assert (numbers[places][repeats] == numbers).all()


@pytest.mark.parametrize(("start", "stop"), [(0, 400), (7, 8), (30, 90), (5, 5)])
def test_a_part_of_a_batch_by_board(start, stop):
    log = crowded_log(0)
    batch, found = Batch.of(log), {}
    for name, rows, events in batch.by_board(start, stop):
        found[name] = rows.tolist()
        own = Batch(events, batch.item_names, np.zeros(len(rows), dtype=np.int64), [name])
        assert list(own) == [log[row]._replace(levels=list(log[row].levels)) for row in rows]
    names = dict.fromkeys(event.board for event in log[start:stop])
    assert list(found.items()) == [(name, [r for r in range(start, stop) if log[r].board == name]) for name in names]


@pytest.mark.parametrize("flag", ["recompute.every_events=7", "recompute="])
def test_a_large_batch_is_cut_so_that_few_updates_are_held_at_once(flag, monkeypatch):
    monkeypatch.setattr("streamer.engine.engine._MOST_UPDATES", 4)
    log = [win(row % 3, "z", f"board-{row % 9}", event_id=str(row % 300)) for row in range(330)]
    whole, engine = (Engine(settings_of(flag)) for _ in range(2))
    assert whole.process(Batch.of(log[:30])).messages == engine.process(Batch.of(log[:30])).messages
    starts, parts = zip(*engine.cut(Batch.of(log[30:])), strict=True)
    assert [next(iter(part)) for part in parts] == [log[30 + start] for start in starts]
    messages = [engine.process(part).messages for part in parts]
    assert {len(each) for each in messages[:-1]} == {4}
    assert [message for each in messages for message in each] == whole.process(Batch.of(log[30:])).messages
