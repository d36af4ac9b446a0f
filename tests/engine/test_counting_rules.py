"""The rules of docs/counting.md on windows, the clock, items and repeats, each tried at its edge."""

import random

import pytest

from streamer.decode.records import JsonDecoder
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from streamer.errors import CheckpointError
from tests.support.helpers import as_lines, feed, last_updates, settings_of, timed, votes
from tests.support.logs import mixed_log, recount
from tests.support.rig import pair_counts

MIDNIGHT = 1_700_006_400
QUIET = ("recompute.every_events=1000000", "drift.detector=none")


def engine_after(log, *flags):
    engine = Engine(settings_of(*QUIET, *flags))
    feed(engine, log)
    return engine


def restarted(engine, *flags):
    settings = settings_of(*QUIET, *flags) if flags else engine.settings
    return Engine(settings, decode_boards(encode_boards(engine.boards.values()), settings))


def counts(engine):
    return pair_counts(engine.boards["default"])


def window(engine):
    return last_updates(engine)[0]["window"]


def pairs(*names):
    return [{"winner": winner, "loser": loser} for winner, loser in names]


def at_seconds(*seconds):
    return [{"winner": f"w{index}", "loser": "z", "ts": MIDNIGHT + each} for index, each in enumerate(seconds)]


def refused_rows(engine, log):
    return [row for row, _ in engine.process(JsonDecoder(engine.settings).decode(as_lines(log)).batch).refused]


@pytest.mark.parametrize(("events", "held"), [(1000, 1000), (1001, 951), (1050, 1000), (1051, 951)])
def test_the_oldest_pane_leaves_whole(events, held):
    assert window(engine_after(votes(events), "window.events=1000")) == {"events": held, "late": 0, "future": 0}


@pytest.mark.parametrize(
    ("flag", "held"),
    [("window=", 30), ("window.time=1h", 30), ("window.half_life=9", None), ("window.half_life=9s", None)],
)
def test_the_events_held_are_reported_after_a_restart_too(flag, held):
    log = timed(votes(30))
    engine = restarted(engine_after(log[:20], flag))
    feed(engine, log[20:])
    assert window(engine)["events"] == held
    assert counts(engine) == counts(engine_after(log, flag))


def naive_clock(times, tolerance):
    """The time at which each event counts, the clock just then, and the clock at the end. Waiting ones are left out."""
    now, waiting, dated = float("-inf"), [], []
    for time in times:
        waiting.append(time)
        while waiting:
            if min(waiting) > now + tolerance:
                if len(waiting) < 3:
                    break
                now = min(waiting)
            date = waiting.pop(0)
            date = date if date <= now + tolerance else now
            now = max(now, date)
            dated.append((date, now))
    return dated, now


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("flag", ["window.time=100s", "window.half_life=50s"])
def test_wild_times_count_as_the_rules_of_the_clock_say(flag, seed):
    draw, present, times = random.Random(seed), 0, []
    for _ in range(40):
        present += draw.choice([0, 0, 0, 10, 10, 10, 50, 60])
        times.append(present + draw.choice([0, 0, 0, 0, -100, -90, -30, 50, 51, 60]))
    log = [vote | {"ts": MIDNIGHT + time} for vote, time in zip(votes(40, items=4, seed=seed), times, strict=True)]
    engine = Engine(settings_of(*QUIET, flag, "window.panes=10"))
    for stop in range(1, 41, 3):
        feed(engine, log[max(stop - 3, 0) : stop])
        engine = restarted(engine)
        dated, now = naive_clock(times[:stop], 50)
        if "half_life" in flag:
            scales, late = [0.5 ** ((now - date) / 50) for date, _ in dated], 0
        else:
            scales = [date // 10 > now // 10 - 10 for date, _ in dated]
            late = sum(date // 10 <= then // 10 - 10 for date, then in dated)
        scales += [1] * (stop - len(dated))
        expected = recount([vote | {"weight": scale} for vote, scale in zip(log, scales, strict=False) if scale])
        assert counts(engine) == pytest.approx(unfaded(expected))
        assert window(engine) == {
            "events": None if "half_life" in flag else sum(scales),
            "late": late,
            "future": sum(date != time for (date, _), time in zip(dated, times, strict=False)),
        }


def unfaded(wins):
    both_ways = {(i, j): each + wins.get((j, i), 0) for (i, j), each in wins.items()}
    return {pair: each for pair, each in wins.items() if both_ways[pair] >= 1e-3 * min(1, max(both_ways.values()))}


@pytest.mark.parametrize(
    ("weight", "others", "limit"), [(1, 1, 1e-3), (1, 1000, 1e-3), (1e-4, 1e-4, 1e-3 * 1e-4 / (1 - 0.5**0.1))]
)
def test_a_pair_fades_below_a_thousandth_of_1_or_of_the_heaviest(weight, others, limit):
    age = next(age for age in range(1000) if weight * 0.5 ** (age / 10) < limit)
    old, new = {"a": "x", "b": "y", "outcome": "tie", "weight": weight}, {"winner": "a", "loser": "b", "weight": others}
    assert ("x", "y") in counts(engine_after([old] + [new] * (age - 1), "window.half_life=10"))
    assert ("x", "y") not in counts(engine_after([old] + [new] * (age + 1), "window.half_life=10"))


def test_under_decay_a_very_long_gap_leaves_only_what_came_after():
    log = at_seconds(0, 0, 0, 10**9, 10**9, 10**9, 0)
    assert counts(engine_after(log, "window.half_life=1ms")) == {("w3", "z"): 1, ("w4", "z"): 1, ("w5", "z"): 1}


@pytest.mark.parametrize("flag", ["window.time=100s", "window.half_life=10s"])
def test_a_restart_before_1970(flag):
    log = timed(votes(300), start=-(10**9))
    assert counts(restarted(engine_after(log, flag))) == counts(engine_after(log, flag))


@pytest.mark.parametrize("flag", ["window.half_life=8", "window.half_life=8s"])
def test_decayed_counts_stay_with_their_items_as_others_come_and_go(flag):
    log = mixed_log(0, 900, churn=True)
    expected = recount(log, lambda index, _: 0.5 ** ((899 - index) / 8))
    assert counts(engine_after(log, flag)) == pytest.approx(unfaded(expected))


def test_items_with_no_comparison_give_up_their_places_over_all_history():
    log = [{"ranking": [f"alone-{number}"]} for number in range(200)]
    log[5::10] = pairs(*((f"w{number}", "z") for number in range(20)))
    engine = Engine(settings_of(*QUIET, "limits.items_per_board=60"))
    assert refused_rows(engine, log) == []
    assert counts(engine) == recount(log)


def test_a_waiting_event_keeps_its_items_while_others_are_forgotten():
    many = {"ranking": [f"new-{number}" for number in range(4)], "ts": MIDNIGHT + 10**6}
    log = [*at_seconds(0, 0, 0), *({"winner": "a", "loser": "z", "ts": MIDNIGHT + 1000},) * 3, many]
    assert counts(engine_after(log, "window.time=100s", "limits.items_per_board=20")) == recount(log[3:])


@pytest.mark.parametrize("batch", [1, 100, 1000])
def test_a_full_board_looks_for_items_that_have_left_once_in_256_accepted_events(batch):
    """So a newcomer that knocks after every vote is let in after vote 256, and the next after vote 512."""
    engine, log = Engine(settings_of(*QUIET, "limits.items_per_board=3", "window.events=20")), pairs("ca")
    log += [vote for _ in range(255) for vote in pairs("ab", "da")]
    log += [vote for _ in range(255) for vote in pairs("ab", "ea")]
    refused = []
    for start in range(0, len(log), batch):
        refused += [start + row for row in refused_rows(engine, log[start : start + batch])]
        engine = restarted(engine) if start % 100 == 0 else engine
    assert sorted(set(range(2, len(log), 2)) - set(refused)) == [510, 1020]


@pytest.mark.parametrize("limit", [2, 5, 8, 9, 30])
def test_a_board_fills_to_exactly_its_limit(limit):
    log = pairs(*((f"w{number}", "z") for number in range(40)))
    engine = Engine(settings_of(*QUIET, f"limits.items_per_board={limit}"))
    assert refused_rows(engine, log + log[:1]) == list(range(limit - 1, 40))
    assert counts(engine) == recount(log[: limit - 1] + log[:1])


@pytest.mark.parametrize(("horizon", "counted"), [(3, [0, 0, 0]), (2, [0, 0, 1]), (1, [0, 1, 1])])
def test_a_restart_keeps_the_newest_ids(horizon, counted):
    def vote(key):
        return {"winner": f"w{key}", "loser": "z", "id": key}

    engine = engine_after([vote(1), vote(2), vote(3)], "input.fields.id=id", "input.id_horizon=3")
    engine = restarted(engine, "input.fields.id=id", f"input.id_horizon={horizon}")
    feed(engine, [vote(3), vote(2), vote(1)])
    assert [counts(engine)[f"w{key}", "z"] - 1 for key in (3, 2, 1)] == counted


@pytest.mark.parametrize("kind", ["time", "half_life"])
def test_counts_by_time_are_refused_under_another_length(kind):
    with pytest.raises(CheckpointError, match=f"counted with window.{kind}=60000ms"):
        restarted(engine_after(timed(votes(5)), f"window.{kind}=1m"), f"window.{kind}=2m")


@pytest.mark.parametrize("flag", ["window.half_life=5", "window.half_life=5s"])
def test_decay_is_right_at_every_point_of_a_half_life(flag):
    log = timed(votes(17))
    for count in range(3, 18):
        expected = recount(log[:count], lambda index, _, count=count: 0.5 ** ((count - 1 - index) / 5))
        assert counts(engine_after(log[:count], flag)) == pytest.approx(expected)


@pytest.mark.parametrize("limit", [12, 40, 1000])
def test_batches_do_not_change_which_items_are_let_in_or_remembered(limit):
    log = pairs(*((f"w{number}", "z") for number in range(150)))
    flags = (*QUIET, "window.events=4", f"limits.items_per_board={limit}")
    single, whole = Engine(settings_of(*flags)), Engine(settings_of(*flags))
    assert [row for row, vote in enumerate(log) if refused_rows(single, [vote])] == refused_rows(whole, log)
    assert single.views["default"].items == whole.views["default"].items


@pytest.mark.parametrize("flag", ["window=", "window.events=2"])
def test_the_events_after_one_that_is_too_large_count_once_each_in_any_batches(flag):
    log = pairs(*((f"w{number}", "z") for number in range(14)))
    log.insert(4, {"ranking": list(range(20))})
    flags = (*QUIET, flag, "limits.items_per_board=12")
    single, whole = Engine(settings_of(*flags)), Engine(settings_of(*flags))
    refused = refused_rows(whole, log)
    assert refused == [row for row, vote in enumerate(log) if refused_rows(single, [vote])]
    assert refused == ([4, 12, 13, 14] if flag == "window=" else [4])
    accepted = [vote for row, vote in enumerate(log) if row not in refused]
    assert counts(whole) == recount(accepted if flag == "window=" else accepted[-2:])


def test_places_given_up_in_the_middle_of_a_batch_are_free_for_the_rest_of_it():
    log = pairs(*((f"w{number}", "z") for number in range(7)))
    log += [{"ranking": list("abcdef")}, *pairs(("w6", "z"))]
    log.insert(4, {"ranking": list(range(20))})
    assert refused_rows(Engine(settings_of(*QUIET, "window.events=2", "limits.items_per_board=12")), log) == [4]
