import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.engine.engine import Engine
from tests.support.helpers import alerts_in, feed, last_updates, messages_of, settings_of, votes
from tests.support.logs import mixed_log

SETUPS = [
    (),
    ("window.events=70", "drift.restart_counts=true"),
    ("window.time=90s", "recompute.every=100s", "drift.restart_counts=true"),
    ("window.half_life=30", "limits.items_per_board=40"),
    ("window.half_life=30s", "recompute.every=70s", "recompute.every_events=150"),
    ("drift.detector=adwin", "drift.threshold.above=3", "input.fields.id=id", "input.id_horizon=20"),
    ("drift.detector=page_hinkley", "window.events=100"),
]


def hard_log(seed, churn):
    """Several boards, a change, late and absurd times, and repeated ids."""
    draw = random.Random(seed)
    log = mixed_log(seed, 500 if churn else 1500, boards=("one", "one", "one", "two"), churn=churn, flip_at=900)
    jolts = [0] * 50 + [-200_000, 10**13]
    return [event | {"ts": event["ts"] + draw.choice(jolts), "id": draw.randrange(400)} for event in log]


@pytest.mark.parametrize("flags", SETUPS, ids=" ".join)
@settings(max_examples=6)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from([1, 8, 60]))
def test_neither_cuts_nor_reads_nor_restarts_change_the_messages(flags, seed, churn, pieces):
    log, flags = hard_log(seed, churn), ("drift.events_between_false_alerts=1000", *flags)
    draw, engine = random.Random(seed), Engine(settings_of(*flags))
    cuts = sorted(draw.choices(range(len(log)), k=pieces))
    messages = []
    for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True):
        messages += feed(engine, log[start:stop])
        if draw.random() < 0.2:
            last_updates(engine)
            engine = Engine(engine.settings, decode_boards(encode_boards(engine.boards.values()), engine.settings))
    assert messages + last_updates(engine) == messages_of(log, *flags)


@pytest.mark.parametrize("flags", SETUPS[:3], ids=" ".join)
def test_one_event_at_a_time(flags):
    log = hard_log(3, churn=False)
    whole = messages_of(log, *flags)
    assert alerts_in(whole)
    assert messages_of(log, *flags, cuts=range(len(log))) == whole


def test_boards_do_not_affect_each_other():
    log = mixed_log(0, 900, boards=("one", "two", "three"), flip_at=500)
    alone = messages_of([event for event in log if event["board"] == "two"])
    assert [message for message in messages_of(log) if message["board"] == "two"] == alone


@given(st.integers(0, 10**6), st.permutations("abcdefgh"))
@settings(max_examples=25)
def test_with_a_unique_median_renaming_changes_nothing(seed, letters):
    # Weights that never add up to a tie, so that the median is unique.
    draw = random.Random(seed)
    log = [vote | {"weight": draw.uniform(1, 2)} for vote in votes(400, items=8, seed=seed, noise=4)]
    names = {f"item-{number}": letter for number, letter in enumerate(letters)}

    def renamed(value):
        if isinstance(value, dict):
            return {key: renamed(each) for key, each in value.items() if key != "id"}
        if isinstance(value, list):
            return list(map(renamed, value))
        return pytest.approx(value, rel=1e-9) if isinstance(value, float) else names.get(value, value)

    flags = ("recompute.every_events=200",)
    other = [vote | {"winner": names[vote["winner"]], "loser": names[vote["loser"]]} for vote in log]
    found = [{key: each for key, each in message.items() if key != "id"} for message in messages_of(other, *flags)]
    assert found == renamed(messages_of(log, *flags))


def test_a_batch_of_many_stretches_equals_short_ones_while_items_come_and_go():
    log = mixed_log(0, 17_000, churn=True)
    flags = ("window.events=60", "recompute.every_events=1500", "drift.detector=none")
    assert messages_of(log, *flags) == messages_of(log, *flags, cuts=range(0, len(log), 4000))
