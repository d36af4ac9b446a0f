"""A board's own pace: how long its items usually wait between games, and so what is old or idle there.

A gap between two games of an item is measured in two ways:

- In *time*, plus one millisecond for each event, so that it has a length without times too. This says how far a
  strength may have moved.
- In *turns*, which count the games of the other items. No turn passes while the whole board rests. A game soon after
  an item's last is only part of a turn, so few pass in a burst among some items.

An event is late by its own items' last games. So one league may lag behind another, or follow it in a file.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Bools, Floats, Ints
from streamer.maths.compiled import compiled, inlined

Records = NDArray[np.void]

BOARD_PACE = np.dtype(
    [
        ("events", "f8"),
        ("turns", "f8"),
        ("watermark", "f8"),  # The latest time that three records in a row have reached.
        ("first_time", "f8"),  # The earliest watermark.
        ("before_leap", "f8"),  # The watermark before its last long step, which wrong dates may have caused.
        ("leap_event", "f8"),
        ("last_times", "f8", 2),  # Those of the two records before.
        ("behind_in_a_row", "f8"),  # Records that were a long time behind the watermark.
        ("timely_share", "f8"),  # Of the recent events, those that came in order of time.
        ("returns", "f8"),  # How often an item has come back.
        ("mean_gap", "f8"),  # In time.
        ("mean_gap_turns", "f8"),
    ]
)
ITEM_PACE = np.dtype(
    [("games", "f8"), ("last_event", "f8"), ("last_time", "f8"), ("last_turn", "f8"), ("longest_gap_turns", "f8")]
)

# Every real time lies between these.
NEVER, _NO_LEAP = -1e18, 1e18
_RETURNS_AVERAGED, _EVENTS_AVERAGED = 10_000.0, 1000.0
# A longer gap counts as this many usual ones, so that a wrong date cannot erase what is known of an item.
_LONGEST_GAP = 200.0
_LEAST_TURN = 0.005
# A long time is at least so many usual gaps, and at least this share of the board's past.
_LONG_GAPS, _LONG_SHARE = 12.0, 0.01
# An item that plays seldom, or in seasons, is idle only after this multiple of its own longest gap.
_OWN_GAPS = 1.5
# But such an item is idle after a few usual gaps if its variance is both large, and several times the usual one.
_VAGUE_GAPS, _VAGUE_VARIANCE, _VAGUE_FACTOR = 3.0, 0.5, 2.5
# The watermark goes back after so many records that go on from before a recent leap, or so many of any earlier time.
_CONFIRMATIONS, _MOST_BEHIND_IN_A_ROW = 3, 1000


class Paced(NamedTuple):
    timeliness: Floats
    """For each event: 1 if it comes in order of time, and towards 0 the longer ago it should have come."""
    steps: Floats
    """For each place: how far the item's strength may have moved since its last game. A usual gap is one step."""
    games: Floats
    """For each place: the item's earlier games."""
    fewest_games: Floats
    """For each event: the least of those."""


def new_board_pace() -> Records:
    board = np.zeros(1, BOARD_PACE)
    board["watermark"] = board["last_times"] = NEVER
    board["first_time"] = board["before_leap"] = _NO_LEAP
    board["timely_share"] = 1.0
    return board


def idle(boards: Records, items: Records, variances: Floats) -> Bools:
    """An item is idle only if it has missed both many turns and, where events have times, much time."""
    board = boards[0]
    usual_turns = max(board["mean_gap_turns"], 1.0)
    missed = (board["turns"] - items["last_turn"]) / usual_turns
    if is_in_order_of_time(boards):
        missed = np.minimum(missed, (board["watermark"] - items["last_time"]) / max(board["mean_gap"], 1.0))
    allowed = np.maximum(_LONG_SHARE * board["turns"], _OWN_GAPS * items["longest_gap_turns"]) / usual_turns
    is_gone: Bools = (items["last_event"] == 0) | (missed > np.maximum(allowed, _LONG_GAPS))
    if is_gone.all():
        return is_gone
    is_vague = variances > max(_VAGUE_VARIANCE, _VAGUE_FACTOR * float(np.median(variances[~is_gone])))
    plays_seldom = np.maximum(items["longest_gap_turns"] / usual_turns, missed) > _LONG_GAPS
    return np.asarray(is_gone | (plays_seldom & is_vague & (missed > _VAGUE_GAPS)))


def timeliness_of_last(boards: Records, times: Ints, appearances: int) -> Floats:
    """About as in `Paced`, for the board's last events. It allows for the time that so many usually take."""
    board = boards[0]
    usual_span = appearances * board["mean_gap"] / max(board["mean_gap_turns"], 1.0)
    long_time = max(_LONG_GAPS * board["mean_gap"], 1.0) + 2 * usual_span
    lateness = np.where(times > NEVER, board["watermark"] - times, 0.0).clip(0) / long_time
    return np.asarray(1 / (1 + lateness * lateness))


def is_in_order_of_time(boards: Records) -> bool:
    """Whether times pass, and most events come in their order. If not, the last events need not be today's."""
    board = boards[0]
    return bool(board["watermark"] > board["first_time"] and board["timely_share"] > 0.5)


@compiled
def steps_until(boards: Records, items: Records, times: Floats) -> Floats:
    """The steps that each of these items would take before a game at its time."""
    board = boards[0]
    steps = np.empty(len(items))
    for index in range(len(items)):
        gaps = _gap(board, items[index], max(times[index], board["watermark"])) / max(board["mean_gap"], 1.0)
        steps[index] = (1 + min(gaps, _LONGEST_GAP)) / 2
    return steps


@compiled
def advance(
    boards: Records, items: Records, starts: Ints, numbers: Ints, weights: Floats, times: Ints, continues: Bools
) -> tuple[Floats, Floats, Floats, Floats]:
    """Takes the next events, and returns the arrays of `Paced`. `numbers` has the item at each place."""
    board = boards[0]
    timeliness = np.ones(len(weights))
    steps = np.empty(len(numbers))
    games = np.empty(len(numbers))
    fewest_games = np.empty(len(weights))
    for event in range(len(weights)):
        board["events"] += 1
        time = board["watermark"]
        if times[event] > NEVER:
            if not continues[event]:
                _move_watermark(board, float(times[event]))
            time = min(float(times[event]), board["watermark"])
            timeliness[event] = _timeliness(board, items, numbers, starts[event], starts[event + 1], time)
        share_of_game = min(weights[event], 1.0) * timeliness[event]
        fewest = np.inf
        for place in range(starts[event], starts[event + 1]):
            item = items[numbers[place]]
            games[place] = item["games"]
            fewest = min(fewest, item["games"])
            gaps = _note_game(board, item, time, share_of_game) if timeliness[event] > 0.5 else 0.0
            steps[place] = (share_of_game + gaps) / 2
            item["games"] += share_of_game
        fewest_games[event] = fewest
    return timeliness, steps, games, fewest_games


@inlined
def _move_watermark(board: Any, time: float) -> None:
    last_times, long_time = board["last_times"], _long_time(board)
    confirmed = min(time, last_times[0], last_times[1])
    last_times[1] = last_times[0]
    last_times[0] = time
    is_behind = time < board["watermark"] - long_time
    board["behind_in_a_row"] = board["behind_in_a_row"] + 1 if is_behind else 0.0
    if confirmed > board["watermark"]:
        if confirmed > board["watermark"] + long_time:
            board["before_leap"], board["leap_event"] = board["watermark"], board["events"]
        board["watermark"] = confirmed
        board["first_time"] = min(board["first_time"], confirmed)
    elif is_behind:
        undoes_leap = confirmed >= board["before_leap"] - long_time
        is_recent = board["events"] - board["leap_event"] < _MOST_BEHIND_IN_A_ROW
        if board["behind_in_a_row"] >= (_CONFIRMATIONS if undoes_leap and is_recent else _MOST_BEHIND_IN_A_ROW):
            board["watermark"] = time
            board["first_time"] = min(board["first_time"], time)
            board["before_leap"] = _NO_LEAP


@inlined
def _timeliness(board: Any, items: Records, numbers: Ints, start: int, stop: int, time: float) -> float:
    latest = time
    for place in range(start, stop):
        item = items[numbers[place]]
        if item["last_event"] > 0:
            latest = max(latest, min(item["last_time"], board["watermark"]))
    timeliness = 1.0
    if latest > time:
        long_time = max(_long_time(board), _LONG_SHARE * (board["watermark"] - board["first_time"]))
        lateness = (latest - time) / long_time
        timeliness = 1 / (1 + lateness * lateness)
    board["timely_share"] += (timeliness - board["timely_share"]) / min(board["events"], _EVENTS_AVERAGED)
    return timeliness


@inlined
def _note_game(board: Any, item: Any, time: float, share_of_game: float) -> float:
    """Returns the time since the item's last game, in usual gaps."""
    gaps = 0.0
    if item["last_event"] == 0:
        board["turns"] += 1
        item["last_time"] = time
    elif share_of_game > 0:
        gap = _gap(board, item, time)
        if board["returns"] > 0:
            gap = min(gap, _LONGEST_GAP * max(board["mean_gap"], 1.0))
        gap_turns = board["turns"] - item["last_turn"]
        item["longest_gap_turns"] = max(item["longest_gap_turns"], gap_turns)
        board["turns"] += share_of_game * min(max(gap_turns / max(board["mean_gap_turns"], 1.0), _LEAST_TURN), 1.0)
        board["returns"] += share_of_game
        share = share_of_game / min(board["returns"], _RETURNS_AVERAGED)
        board["mean_gap"] += share * (gap - board["mean_gap"])
        board["mean_gap_turns"] += share * (gap_turns - board["mean_gap_turns"])
        gaps = gap / max(board["mean_gap"], 1.0)
    item["last_event"] = board["events"]
    item["last_turn"] = board["turns"]
    item["last_time"] = min(max(item["last_time"], time), board["watermark"])
    return gaps


@inlined
def _gap(board: Any, item: Any, time: float) -> float:
    elapsed = max(time - item["last_time"], 0.0) if item["last_time"] > NEVER else 0.0
    return float(elapsed + (board["events"] - item["last_event"]))


@inlined
def _long_time(board: Any) -> float:
    return float(_LONG_GAPS * max(board["mean_gap"], 1.0))
