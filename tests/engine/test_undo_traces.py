"""A log with some events and their undos gives what the log alone gives."""

import random
from pathlib import Path

import numpy as np
import pytest

from streamer.engine.checkpoint import decode_engine, encode_engine
from streamer.engine.engine import Engine
from streamer.engine.update.estimate import estimate_board
from streamer.maths.scores import POINTS_PER_LOG_ODDS, Z_95
from tests.support.helpers import feed, last_updates, messages_of, settings_of, timed, votes
from tests.support.logs import mixed_log
from tests.support.restarts import with_restarts
from tests.support.rig import pair_counts

UNDO, NEVER = "input.fields.undo=undo", "recompute.every_events=1e6"
START, ABSURD = 1_700_000_000, "2099-01-01"
AGEING = [
    "window=",
    "window.events=70",
    "window.half_life=30",
    "window.time=80s",
    "window.half_life=40s",
    "items.inactive_after=40s",
]


def undone(records):
    return [record | {"undo": True} for record in records]


def with_mistakes(log, seed):
    """Mistakes are on time, late, or dated absurdly. Some bring an item of their own, or one that has retired."""
    draw, mixed, pending = random.Random(seed), [], []
    for index, event in enumerate(log):
        mixed.append(event)
        if index > 3 and (draw.random() < 0.15 or index == len(log) - 1):
            for _ in range(draw.choice([1, 1, 2])):
                items = draw.sample([f"i{each}" for each in range(index // 4 + 7)] + ["guest"], 2)
                time = event["ts"] + draw.choice([0, 0, 500, 1000, -20_000, -500_000, 10**12])
                pending.append({"ranking": items, "ts": time, "weight": 1 + len(mixed) / 1000})
                mixed.append(pending[-1])
        while pending and draw.random() < 0.12:
            mixed += undone([pending.pop(draw.randrange(len(pending)))])
    return mixed + undone(draw.sample(pending, len(pending)))


def intervals_of(engine):
    """Before they are widened to agree with the tiers, which also depend on the tiers that were published."""
    view = engine.boards["default"].view()
    estimate = estimate_board(view).listed(view.unlisted)
    scores = estimate.model.scores
    ends = POINTS_PER_LOG_ODDS * (scores.strengths + Z_95 * np.sqrt(scores.variances) * [[-1], [1]])
    return dict(zip(estimate.names, ends.T.tolist(), strict=True))


def assert_same_list(engine, clean):
    assert last_updates(engine)[0]["window"] == last_updates(clean)[0]["window"]
    assert pair_counts(engine.boards["default"]) == pytest.approx(pair_counts(clean.boards["default"]))
    assert intervals_of(engine) == {item: pytest.approx(each, abs=0.01) for item, each in intervals_of(clean).items()}


def engines_after(logs, *flags):
    engines = [Engine(settings_of(UNDO, NEVER, *flags)) for _ in logs]
    for engine, log in zip(engines, logs, strict=True):
        feed(engine, log)
    return engines


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("ageing", AGEING)
def test_undone_events_change_neither_the_list_nor_its_intervals_nor_the_window(ageing, seed):
    log = mixed_log(seed, 160, churn=True)
    assert_same_list(*engines_after([with_mistakes(log, seed), log], ageing))


@pytest.mark.parametrize("ageing", AGEING[1:])
def test_restores_between_events_and_their_undos_change_nothing(ageing):
    log = [each | {"who": each["ts"] // 1000 % 7} for each in with_mistakes(mixed_log(0, 160, churn=True), 0)]
    flags = UNDO, ageing, "recompute.every=20s", "boards.expire_after=1h", "input.fields.voter=who"
    steady = Engine(settings_of(*flags))
    messages, restored = with_restarts(log, flags, seed=0, longest=9)
    assert messages == feed(steady, log)
    assert encode_engine(restored) == encode_engine(steady)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("start", [START + 300, 4_000_000_000], ids=["on time", "absurd"])
@pytest.mark.parametrize("ageing", AGEING)
def test_what_an_undone_flood_pushed_out_comes_back(ageing, start, order):
    log, later = timed(votes(300)), timed(votes(20, seed=1), start=START + 300)
    flood = timed([{"winner": "bot", "loser": "item-0"}] * 250, start=start)
    engine, clean = engines_after([log + flood + undone(flood[::order]), log], ageing)
    assert_same_list(engine, clean)
    for each in (engine, clean):
        feed(each, later)
    assert_same_list(engine, clean)


@pytest.mark.parametrize("damping", [0, 0.5])
@pytest.mark.parametrize(("step", "share"), [(0, 0.025), (1, 0.025), (10**7, 0.25)], ids=["at once", "slow", "absurd"])
@pytest.mark.parametrize(
    "window", ["window=", "window.events=700", "window.half_life=500", "window.time=700s", "window.half_life=500s"]
)
def test_an_undone_bot_leaves_the_intervals_as_they_were(window, step, share, damping):
    """The memory of other voters has faded meanwhile. So later votes move an interval by up to `share` of its width."""
    draw = random.Random(0)
    log = [vote | {"who": draw.randrange(100)} for vote in timed(votes(1100))]
    log, later = log[:1000], log[1000:]
    bot = [{"winner": "item-5", "loser": f"item-{number % 3}", "who": "bot"} for number in range(200)]
    bot = timed(bot, start=START + 999, step=step)
    flags = window, "input.fields.voter=who", f"voters.damping={damping}"
    engine, clean = engines_after([log + bot + undone(bot), log], *flags)
    assert_same_list(engine, clean)
    for each in (engine, clean):
        feed(each, later)
    assert intervals_of(engine) == {
        item: pytest.approx([low, high], abs=share * (high - low)) for item, (low, high) in intervals_of(clean).items()
    }


@pytest.mark.parametrize("ageing", AGEING)
def test_the_only_event_leaves_an_empty_window(ageing):
    event = timed(votes(1))
    (update,) = messages_of(event + undone(event), UNDO, ageing)
    assert (update["items"], update["window"]["events"] or 0) == ([], 0)


def test_undone_absurd_times_confirm_nothing_and_stop_no_schedule():
    log = [vote | {"board": "xy"[index % 2]} for index, vote in enumerate(timed(votes(100)))]
    wrong = log[0] | {"ts": ABSURD}
    flags = UNDO, "boards.expire_after=100s", "recompute.every=10s", "window.time=50s", "items.inactive_after=30s"
    messages, engine = with_restarts([*log[:50], *[wrong, *undone([wrong])] * 4, *log[50:]], flags, seed=0, longest=2)
    found, expected = messages + last_updates(engine), messages_of(log, *flags)
    assert [(each["ts"], each["items"], each["window"]) for each in found] == [
        (each["ts"], each["items"], each["window"]) for each in expected
    ]


def test_a_schedule_that_three_absurd_times_stopped_goes_on_once_they_are_undone():
    log, wrong = timed(votes(100)), timed(votes(3), start=4_000_000_000)
    messages = messages_of([*log[:50], *wrong, *undone(wrong), *log[50:]], UNDO, "recompute.every=10s")
    assert [each["events"] for each in messages[-6:-1]] == [57, 67, 77, 87, 97]


@pytest.mark.parametrize("split", [(), ("boards.split_by=tag",)], ids=["plain", "categories"])
def test_the_time_of_an_undo_expires_no_board(split):
    log = [vote | {"board": "xy"[index % 2], "tag": "t"} for index, vote in enumerate(timed(votes(300), step=60))]
    wrong = [log[index] for index in (50, 100, 150)]
    for event in wrong:
        event["ts"] = ABSURD
    messages = messages_of(log + undone(wrong), UNDO, "boards.expire_after=30d", *split)
    assert {message["type"] for message in messages} == {"bucket_update"}


def test_an_undo_of_an_old_event_does_not_cost_its_board_a_new_one_after_a_gap():
    old, new = timed(votes(9, board="x")), timed(votes(1, board="x") + votes(3, board="y"), start=START + 1000)
    log = [*old, new[0], *undone(old[:1]), *new[1:]]
    _, engine = with_restarts(log, (UNDO, "boards.expire_after=100s"), seed=0, longest=1)
    assert engine.boards["x"].events == 11


def test_items_that_only_undone_events_brought_leave_room_on_a_full_board():
    junk = [{"winner": f"junk-{number}", "loser": "item-0"} for number in range(4)]
    newcomer = {"winner": "new", "loser": "item-0"}
    messages = messages_of([*votes(50), *junk, *undone(junk), newcomer], UNDO, "limits.items_per_board=10")
    assert set(messages[-1]["median"]["order"]) == {"new", *(f"item-{number}" for number in range(6))}


@pytest.mark.parametrize("ageing", AGEING[1:])
def test_an_original_is_still_subtracted_where_the_horizon_is_too_short_to_count_again(ageing):
    log = timed(votes(300))
    wrong = {"winner": "guest", "loser": "item-0", "ts": START + 297}
    (engine,) = engines_after([[*log[:298], wrong, *log[298:], *undone([wrong])]], ageing, "input.undo_horizon=5")
    assert len(engine.boards["default"].kept_events) == 4
    assert sorted(last_updates(engine)[0]["median"]["order"]) == [f"item-{number}" for number in range(6)]


def test_a_checkpoint_of_format_2_loses_its_undone_event_and_its_absurd_date_and_takes_undos():
    """The file is never rewritten.

    It has `honest`, of which number 95 is undone, with "absurd" dated 2099 as the eleventh event. Then come "undone",
    which is dated 2099 and undone, and "waiting", which waits for the clock.
    """
    flags = UNDO, "window.time=200s", "items.inactive_after=30s", "recompute.every=10s", "boards.expire_after=1h"
    data = (Path(__file__).parent / "checkpoints" / "v2-clocks.checkpoint").read_bytes()
    engine, honest = decode_engine(data, settings_of(*flags)), timed(votes(100))
    assert last_updates(engine)[0]["window"]["events"] == 101
    assert "waiting" in last_updates(engine)[0]["median"]["order"]

    # Number 89 is the last of its pane, so it is found only if the date of number 95 has gone.
    waiting, later = {"winner": "waiting", "loser": "item-0"}, timed(votes(40, seed=1), start=START + 100)
    feed(engine, [*undone([honest[89], waiting]), *later])
    absurd = {"winner": "absurd", "loser": "item-0", "ts": START + 9}
    standing = [*honest[:10], absurd, *honest[10:89], *honest[90:95], *honest[96:], *later]
    (clean,) = engines_after([standing], *flags)
    assert pair_counts(engine.boards["default"]) == pair_counts(clean.boards["default"])
    assert last_updates(engine)[0]["items"] == last_updates(clean)[0]["items"]
    assert "absurd" not in last_updates(engine)[0]["median"]["order"]
