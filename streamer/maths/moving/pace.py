"""A board's own pace: how long its items usually wait between games, and so what is old or idle there.

A gap between two games of an item is measured in two ways:

- On the *clock*, which goes by the events' times, and also by one millisecond for each event, so that it runs without
  times too. This says how far a strength may have moved.
- In *turns*, which count the games of the other items. This says who is idle, since no turn passes while the whole
  board rests. A game soon after an item's last is only part of a turn, so a burst among a few idles nobody.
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
        ("clock", "f8"),
        ("turns", "f8"),
        ("watermark", "f8"),  # The latest time that three records in a row have reached.
        ("last_times", "f8", 2),  # Those of the two records before.
        ("late_in_a_row", "f8"),
        ("timely_share", "f8"),  # Of the recent events, those that came in order of time.
        ("returns", "f8"),  # How often an item has come back.
        ("mean_gap", "f8"),  # On the clock.
        ("mean_gap_turns", "f8"),
    ]
)
ITEM_PACE = np.dtype([("games", "f8"), ("first_turn", "f8"), ("last_turn", "f8"), ("last_clock", "f8")])

# Every real time is later than this.
NEVER = -1e18
_RETURNS_AVERAGED, _EVENTS_AVERAGED = 10_000.0, 1000.0
# A longer gap counts as this many usual ones, so that a wrong date cannot erase what is known of an item.
_LONGEST_GAP = 200.0
_LEAST_TURN = 0.005
# A long time is at least so many usual gaps, and at least this share of the board's past.
_LONG_GAPS, _LONG_SHARE = 12.0, 0.01
# An item that plays seldom is idle only after so many of its own usual gaps.
_OWN_GAPS = 6.0
# But an item is idle after a few usual gaps if its variance is both large, and several times the usual one.
_VAGUE_GAPS, _VAGUE_VARIANCE, _VAGUE_FACTOR = 3.0, 0.5, 2.5
# After so many long overdue events in a row, it is the watermark that is wrong.
_MOST_LATE_IN_A_ROW = 1000


class Paced(NamedTuple):
    timeliness: Floats
    """For each event: 1 if it is of the present, and towards 0 the longer ago it happened."""
    steps: Floats
    """For each place: how far the item's strength may have moved since its last game. A usual gap is one step."""
    games: Floats
    """For each place: the item's earlier games."""
    fewest_games: Floats
    """For each event: the least of those."""


def new_board_pace() -> Records:
    board = np.zeros(1, BOARD_PACE)
    board["watermark"] = board["last_times"] = NEVER
    board["timely_share"] = 1.0
    return board


@compiled
def steps_until(boards: Records, items: Records, times: Floats) -> Floats:
    """The steps that each of these items would take before a game at its time."""
    board = boards[0]
    steps = np.empty(len(items))
    for index in range(len(items)):
        clock = board["clock"]
        if board["watermark"] > NEVER:
            clock += max(times[index] - board["watermark"], 0.0)
        gaps = (clock - items[index]["last_clock"]) / max(board["mean_gap"], 1.0)
        steps[index] = (1 + min(gaps, _LONGEST_GAP)) / 2
    return steps


def idle(boards: Records, items: Records, variances: Floats) -> Bools:
    board = boards[0]
    gaps = board["turns"] - items["last_turn"]
    usual_gap = max(board["mean_gap_turns"], 1.0)
    long_gap = max(_LONG_GAPS * usual_gap, _LONG_SHARE * board["turns"])
    own_gaps = (items["last_turn"] - items["first_turn"]) / np.maximum(items["games"] - 1, 1)
    is_gone: Bools = (items["last_turn"] == 0) | (gaps > np.maximum(long_gap, _OWN_GAPS * own_gaps))
    if is_gone.all():
        return is_gone
    is_vague = variances > max(_VAGUE_VARIANCE, _VAGUE_FACTOR * float(np.median(variances[~is_gone])))
    return np.asarray(is_gone | (is_vague & (gaps > _VAGUE_GAPS * usual_gap)))


def timeliness_of_last(boards: Records, times: Ints, appearances: int) -> Floats:
    """As in `Paced`, for the board's last events. It allows for the time that so many usually take."""
    board = boards[0]
    usual_span = appearances * board["mean_gap"] / max(board["mean_gap_turns"], 1.0)
    long_time = max(_LONG_GAPS * board["mean_gap"], _LONG_SHARE * board["clock"]) + 2 * usual_span
    lateness = np.where(times > NEVER, board["watermark"] - times, 0.0).clip(0) / long_time
    return np.asarray(1 / (1 + lateness * lateness))


def is_in_order_of_time(boards: Records) -> bool:
    """Whether times pass, and most events come in their order. If not, the last events need not be today's."""
    board = boards[0]
    return bool(board["clock"] > board["events"] and board["timely_share"] > 0.5)


@compiled
def advance(
    boards: Records, items: Records, starts: Ints, numbers: Ints, weights: Floats, times: Ints, continues: Bools
) -> tuple[Floats, Floats, Floats, Floats]:
    """Takes the next events, and returns the arrays of `Paced`. `numbers` has the item at each place."""
    board = boards[0]
    timeliness = np.empty(len(weights))
    steps = np.empty(len(numbers))
    games = np.empty(len(numbers))
    fewest_games = np.empty(len(weights))
    for event in range(len(weights)):
        timeliness[event] = _advance_clock(board, float(times[event]), continues[event])
        share_of_game = min(weights[event], 1.0) * timeliness[event]
        fewest = np.inf
        for place in range(starts[event], starts[event + 1]):
            item = items[numbers[place]]
            games[place] = item["games"]
            fewest = min(fewest, item["games"])
            gaps = _note_game(board, item, share_of_game) if timeliness[event] > 0.5 else 0.0
            steps[place] = (share_of_game + gaps) / 2
            item["games"] += share_of_game
        fewest_games[event] = fewest
    return timeliness, steps, games, fewest_games


@inlined
def _advance_clock(board: Any, time: float, continues: bool) -> float:
    """Returns the event's timeliness."""
    board["events"] += 1
    board["clock"] += 1
    if time <= NEVER:
        return 1.0
    if not continues:
        last_times = board["last_times"]
        confirmed = min(time, last_times[0], last_times[1])
        last_times[1] = last_times[0]
        last_times[0] = time
        if confirmed > board["watermark"]:
            if board["watermark"] > NEVER:
                board["clock"] += confirmed - board["watermark"]
            board["watermark"] = confirmed

    timeliness = 1.0
    if time < board["watermark"]:
        lateness = (board["watermark"] - time) / max(_LONG_GAPS * board["mean_gap"], _LONG_SHARE * board["clock"])
        timeliness = 1 / (1 + lateness * lateness)
    board["timely_share"] += (timeliness - board["timely_share"]) / min(board["events"], _EVENTS_AVERAGED)
    board["late_in_a_row"] = 0.0 if timeliness > 0.5 else board["late_in_a_row"] + 1
    if board["late_in_a_row"] > _MOST_LATE_IN_A_ROW:
        board["watermark"] = time
    return timeliness


@inlined
def _note_game(board: Any, item: Any, share_of_game: float) -> float:
    """Returns the time since the item's last game, in usual gaps."""
    gaps = 0.0
    if item["last_turn"] == 0:
        board["turns"] += 1
        item["first_turn"] = board["turns"]
    elif share_of_game > 0:
        gap = board["clock"] - item["last_clock"]
        if board["returns"] > 0:
            gap = min(gap, _LONGEST_GAP * max(board["mean_gap"], 1.0))
        gap_turns = board["turns"] - item["last_turn"]
        board["turns"] += share_of_game * min(max(gap_turns / max(board["mean_gap_turns"], 1.0), _LEAST_TURN), 1.0)
        board["returns"] += share_of_game
        share = share_of_game / min(board["returns"], _RETURNS_AVERAGED)
        board["mean_gap"] += share * (gap - board["mean_gap"])
        board["mean_gap_turns"] += share * (gap_turns - board["mean_gap_turns"])
        gaps = gap / max(board["mean_gap"], 1.0)
    item["last_turn"] = board["turns"]
    item["last_clock"] = board["clock"]
    return gaps
