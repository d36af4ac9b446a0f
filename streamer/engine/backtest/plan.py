"""Which periods of a log are predicted. Work is bounded by counting it, so the result depends on the log alone."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from streamer.config.settings import Settings
from streamer.config.values import Duration
from streamer.engine.backtest.history import BoardLog, RecordedLog
from streamer.engine.backtest.rounding import ROUND_NUMBERS
from streamer.engine.events.comparisons import Comparisons, comparisons_of, count_comparisons
from streamer.errors import StreamerError
from streamer.maths.arrays import Ints
from streamer.text import counted

# Work is counted in pairs fitted, about a microsecond each. These are for one row of the results.
_USUAL_WORK, _MOST_WORK = 600_000, 2_000_000
_WORK_PER_FIT, _CELLS_PER_WORK = 400, 20
_MOST_COMPARISONS = 1_000_000
_USUAL_PERIODS, _FEW_PERIODS = 100, 10
# A long log gets more periods than usual, so that predictions do not go stale within one.
_LONG_PERIOD = 2000
# For the same reason, a log is cut into this many even where fits are so costly that only some are predicted.
_FEWEST_CUT = 50
# With less, there is no telling a gain from noise.
_LEAST_PERIODS, _LEAST_COMPARISONS = 4, 20


@dataclass(frozen=True)
class Start:
    """Where predictions start: at a time if there is one, or else after a share of each board's events."""

    share: float = 0.5
    time: int | None = None


@dataclass(frozen=True)
class Period:
    start: int
    """How many of its board's events come before it."""
    stop: int
    comparisons: Comparisons


@dataclass(frozen=True)
class Plan:
    history: RecordedLog
    length: Duration | int
    boards: list[tuple[BoardLog, list[Period]]]
    periods_left_out: int
    comparisons_left_out: int
    """Of the periods that are predicted."""

    @property
    def periods(self) -> list[Period]:
        return [period for _, periods in self.boards for period in periods]


def make_plan(
    history: RecordedLog, settings: Settings, length: Duration | int | None, start: Start, *, bounded: bool = True
) -> Plan:
    if not history.is_timed and (isinstance(length, Duration) or start.time is not None):
        reason = "they are shuffled" if history.shuffled else f"{history.untimed:,} have no time; see input.fields.ts"
        raise StreamerError(f"a period or a start in time needs the events in order of time, but {reason}")
    work = {board.name: _work_of_a_fit(board, settings) for board in history.boards}
    length = length or _usual_length(history, start, work[history.typical_board().name])
    edges = {board.name: _edges(board, length, start) for board in history.boards}
    spans = [(board, *span) for board in history.boards for span in pairwise(edges[board.name].tolist())]

    chosen = spans
    needed = sum(work[board.name] for board, _, _ in spans)
    if bounded and needed > _MOST_WORK and len(spans) > _FEW_PERIODS:
        # One from each stratum, at random: a fixed stride could fall in step with the days of the week.
        count = max(len(spans) * _MOST_WORK // needed, _FEW_PERIODS)
        strata = np.arange(count + 1) * len(spans) // count
        chosen = [spans[index] for index in np.random.default_rng(0).integers(strata[:-1], strata[1:])]

    periods: dict[str, list[Period]] = {}
    found = kept = 0
    for board, first, stop in chosen:
        events = board.events.between(first, stop)
        comparisons = comparisons_of(events, _MOST_COMPARISONS // len(chosen) if bounded else None)
        found, kept = found + count_comparisons(events), kept + len(comparisons.first)
        if len(comparisons.first):
            periods.setdefault(board.name, []).append(Period(first, stop, comparisons))
    boards = [(board, periods[board.name]) for board in history.boards if board.name in periods]
    plan = Plan(history, length, boards, len(spans) - len(chosen), found - kept)
    if len(plan.periods) < _LEAST_PERIODS or kept < _LEAST_COMPARISONS:
        raise StreamerError(
            f"too little to predict: {counted(kept, 'comparison')} in {counted(len(plan.periods), 'period')}, "
            f"of a log of {counted(history.events, 'event')}; a backtest needs {_LEAST_COMPARISONS} comparisons "
            f"in {_LEAST_PERIODS} periods, from a longer log, an earlier --from or a shorter --period"
        )
    return plan


def _work_of_a_fit(board: BoardLog, settings: Settings) -> int:
    """At most: by the end of the log, and with nothing forgotten."""
    items = min(len(board.item_names), settings.limits.items_per_board)
    all_pairs, total = math.comb(items, 2), count_comparisons(board.events)
    if total > _MOST_COMPARISONS:
        pairs = min(total, all_pairs)
    else:
        comparisons = comparisons_of(board.events)
        first, second = comparisons.first, comparisons.second
        pairs = len(np.unique(np.minimum(first, second) * len(board.item_names) + np.maximum(first, second)))
    # Only the topped-up estimate fills a matrix.
    cells = 0 if settings.counts.min_pair_count is None else items * items
    return _WORK_PER_FIT + items + min(pairs, all_pairs) + cells // _CELLS_PER_WORK


def _usual_length(history: RecordedLog, start: Start, work: int) -> int:
    board = history.typical_board()
    boards_like_it = history.events / len(board.events)
    events = len(board.events) - _first_predicted(board, start)
    periods = min(max(_USUAL_PERIODS / boards_like_it, events / _LONG_PERIOD), _USUAL_WORK / work / boards_like_it)
    wanted = max(events / max(periods, _FEWEST_CUT / boards_like_it, _FEW_PERIODS), 1)
    return min(ROUND_NUMBERS, key=lambda number: abs(math.log(number / wanted)))


def _first_predicted(board: BoardLog, start: Start) -> int:
    if start.time is None:
        return int(len(board.events) * start.share + 1e-9)
    return int(np.searchsorted(board.events.times, start.time))


def _edges(board: BoardLog, length: Duration | int, start: Start) -> Ints:
    """Where each period that has both events and a past starts, and then where the last one stops."""
    times, first = board.events.times, _first_predicted(board, start)
    if isinstance(length, int) or first == len(times):
        starts = np.arange(first, len(times), length if isinstance(length, int) else 1)
    else:
        origin = int(times[first]) if start.time is None else start.time
        first = int(np.searchsorted(times, origin))
        starts = first + np.flatnonzero(np.diff((times[first:] - origin) // length.ms, prepend=-1))
    return np.append(starts[starts > 0], len(times))
