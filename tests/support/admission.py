"""Admission and expiry one event at a time, as docs/limits.md defines them, and logs on which they bind."""

import random

from streamer.engine.admission.budget import Budget
from streamer.engine.admission.offer import offer
from streamer.engine.board import Board
from streamer.engine.events import Batch, Event
from streamer.engine.times import NO_TIME

START = 1_700_000_000_000


def crowded_log(seed, count=400):
    """Boards and items that come and go, with rankings, ids that repeat, gaps, and late and absurd times."""
    draw, now, log = random.Random(seed), START, []
    for index in range(count):
        now += draw.choice([0, 100, 1000, 1000] * 15 + [90_000])
        length = draw.choice([2] * 12 + [1, 3, 5, 9])
        items = [f"item-{index // 40 + each}" for each in draw.sample(range(draw.choice([length, 12])), length)]
        board = draw.choice(["hot"] * 3 + [f"board-{index // 50 + each}" for each in range(3)])
        time = now + draw.choice([0] * 40 + [-50_000, 10**12])
        log.append(Event(board, items, range(length), 1.0, time, str(index - draw.choice([0, 0, 0, 1, 5]))))
    return log


def naive_expiries(log, after):
    """For each row, the boards that expire before it."""
    tolerance, now, waiting, stamps = after // 10, None, [], {}
    for event in log:
        own, expired = object(), []
        if event.time != NO_TIME:
            waiting.append((event.time, event.board, own))
        while waiting and event.time != NO_TIME:
            earliest = min(time for time, _, _ in waiting)
            if now is None or earliest > now + tolerance:
                if len(waiting) < 3:
                    break
                now = earliest
            time, board, whose = waiting.pop(0)
            now = max(now, time) if time <= now + tolerance else now
            stamps = {name: now if stamp is None else stamp for name, stamp in stamps.items()}
            if whose is not own:
                stamps[board] = now
        if now is not None:
            spared = {board for _, board, whose in waiting if whose is not own}
            expired = sorted(name for name, stamp in stamps.items() if stamp + after <= now and name not in spared)
        stamps = {name: stamp for name, stamp in stamps.items() if name not in expired} | {event.board: now}
        yield expired


class NaiveEngine:
    """It takes no short cut: each event is checked against every limit, with the budget summed afresh."""

    def __init__(self, settings):
        self.settings, self.boards, self.dropped = settings, {}, 0
        self.messages, self.refused, self.repeats = [], {}, 0
        self._ids = {}

    def run(self, log):
        after = self.settings.boards.expire_after
        expiries = naive_expiries(log, after.ms) if after else [()] * len(log)
        for row, (event, expired) in enumerate(zip(log, expiries, strict=True)):
            for name in filter(self.boards.__contains__, expired):
                self.messages.append(self.boards.pop(name).gone("expired"))
                self.dropped += 1
                del self._ids[name]
            if self.settings.input.fields.id and event.id in self._recent_ids(event.board):
                self.repeats += 1
            elif limit := self._limit_passed(event):
                self.refused[row] = limit
            else:
                self._count(event, row)
        return self

    def _recent_ids(self, name):
        return self._ids.get(name, [])[-self.settings.input.id_horizon :]

    def _limit_passed(self, event):
        board, limits = self.boards.get(event.board), self.settings.limits
        if not board and len(self.boards) >= limits.boards:
            return "boards"
        checks = ("state_size", self._fits_state, 0), ("items_per_board", self._fits_board, limits.items_per_board)
        for limit, fits, most_items in checks[len(event.items) > limits.items_per_board :]:
            if board and not fits(board, event):
                board.free_room(event.time, event.weight, most_items)
            if not fits(board, event):
                return limit
        return None

    def _fits_state(self, board, event):
        budget = Budget(self.settings)
        budget.used = sum(map(budget.cost, self.boards.values()))
        return budget.admits(board, len(event.items), len(set(event.items) - set(board.roster.names if board else ())))

    def _fits_board(self, board, event):
        return len({*event.items, *(board.roster.names if board else ())}) <= self.settings.limits.items_per_board

    def _count(self, event, row):
        if event.board not in self.boards:
            self.boards[event.board], self._ids[event.board] = Board(event.board, self.settings, self.dropped), []
        batch = Batch.of([event])
        ((_, rows, events),) = batch.by_board()
        result = offer(self.boards[event.board], events, rows, batch.item_names)
        assert (result.overfull, result.repeats) == ([], []), row
        self.messages += [message for _, message in result.messages]
        self._ids[event.board].append(event.id)
