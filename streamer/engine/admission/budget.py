"""The memory that boards hold, as `limits.state_size` counts it.

It is calculated from counts that the log decides, and never measured. Real allocations depend on how events were
batched, and so would the events that are refused.
"""

import math

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.corrections.kept_events import keeps_events
from streamer.engine.current.replayable import KEPT_APPEARANCES
from streamer.engine.events import Batch
from streamer.engine.events.columns import count_within

# Bytes for each of these.
_BOARD, _PANE, _ITEM, _PAIR, _ID = 6000, 800, 300, 88, 120
# With a drift detector.
_WATCHED_ITEM, _WATCHED_PAIR, _RECENT_EVENT = 200, 40, 60
# With current ratings. Under undos they are held twice, with the last events.
_RATED_ITEM, _REPLAYABLE_EVENT = 170, 50
# With voters.
_VOTERS, _VOTED_ITEM, _VOTE = 10_000, 600, 130
# With undos.
_UNDOABLE_EVENT, _UNDOABLE_VOTE, _KEPT_APPEARANCE = 40, 40, 24
_RECENT_EVENTS_PER_ITEM, _MOST_RECENT_EVENTS, _MOST_VOTES = 200, 500_000, 85_000
# The rest is kept for the boards and items that are there, so that they go on counting when no more are let in.
_SHARE_FOR_NEWCOMERS = 3 / 4


class Budget:
    def __init__(self, settings: Settings) -> None:
        window = settings.window
        self._per_board, self._per_item, self._per_pair = _BOARD, _ITEM, _PAIR
        self._per_recent_event = self._per_vote = self._per_replayable = 0
        self._per_undoable, self._undoable = _UNDOABLE_EVENT, settings.input.undos_reach
        if window.events or window.time:
            self._per_board += _PANE * window.panes
        if settings.drift.detector != "none":
            self._per_item += _WATCHED_ITEM
            self._per_pair += _WATCHED_PAIR
            self._per_recent_event = _RECENT_EVENT
        if settings.estimate.model != "steady":
            copies = 2 if self._undoable else 1
            self._per_item += copies * _RATED_ITEM
            self._per_replayable = _REPLAYABLE_EVENT if self._undoable else 0
        if settings.input.fields.voter:
            self._per_board += _VOTERS
            self._per_item += _VOTED_ITEM
            self._per_vote = _VOTE
            self._per_undoable += _UNDOABLE_VOTE
        if settings.input.envelope:
            self._per_undoable += _ID
        self._per_appearance = _KEPT_APPEARANCE if keeps_events(settings) else 0
        self._most_ids = settings.input.ids_reach
        self._most_items = settings.limits.items_per_board
        self._holds_pairs_once = not (window.events or window.needs_time)
        self._limit = settings.limits.state_size
        self._limit_for_newcomers = int(self._limit * _SHARE_FOR_NEWCOMERS)
        self.used = 0

    def cost(self, board: Board) -> int:
        ids = board.ids.held() if board.ids else 0
        return self._cost(len(board.roster), board.pairs_held(), board.events, ids, self._appearances(board))

    def charge(self, board: Board) -> None:
        """Call it whenever the board has changed."""
        cost = self.cost(board)
        self.used += cost - board.charged
        board.charged = cost

    def admits(self, board: Board | None, length: int, new_items: int) -> bool:
        """Whether there is room for the most that one event of `length` items can add."""
        items, pairs, events, ids, appearances = 0, 0, 0, 0, 0
        if board:
            items, pairs, events = len(board.roster), board.pairs_held(), board.events
            ids, appearances = board.ids.held() if board.ids else 0, self._appearances(board)
        items, pairs = items + new_items, pairs + math.comb(length, 2)
        if self._holds_pairs_once:
            pairs = min(pairs, math.comb(items, 2))
        cost_after = self._cost(items, pairs, events + 1, ids + 1, appearances + length)
        growth = cost_after - self.cost(board) if board else cost_after
        return not growth or self.used + growth <= (self._limit_for_newcomers if new_items else self._limit)

    def surely_admits(self, batch: Batch, start: int, stop: int) -> int:
        """How many events from `start` on would be admitted, whichever of their boards and items are new."""
        starts, room = batch.events.starts[start : stop + 1], self._limit_for_newcomers - self.used
        per_event = self.most_among_known_items(1)
        per_item = self._per_item + _RECENT_EVENTS_PER_ITEM * self._per_recent_event
        # At worst each event opens a board. Where names are few, it is less to give every board every item.
        per_new_item = per_item + self._per_appearance
        fit, _ = count_within(starts, room, self._per_board + per_event, per_new_item, self._per_pair, self._most_items)
        every_item = len(batch.board_names) * (self._per_board + per_item * len(batch.item_names))
        if fit < stop - start and every_item < room:
            room -= every_item
            among_known, _ = count_within(
                starts, room, per_event, self._per_appearance, self._per_pair, self._most_items
            )
            fit = max(fit, among_known)
        return fit

    def most_among_known_items(self, length: int) -> int:
        """The most that an event can add which brings no new item."""
        remembered = (_ID if self._most_ids else 0) + self._per_vote + (self._per_undoable if self._undoable else 0)
        remembered += self._per_replayable + self._per_appearance * length
        return self._per_pair * math.comb(length, 2) + self._per_recent_event + remembered

    @property
    def left(self) -> int:
        return self._limit - self.used

    def _appearances(self, board: Board) -> int:
        return board.kept_events.appearances if self._per_appearance and board.kept_events is not None else 0

    def _cost(self, items: int, pairs: int, events: int, ids: int, appearances: int) -> int:
        return (
            self._per_board
            + self._per_item * items
            + self._per_pair * pairs
            + self._per_recent_event * min(events, _RECENT_EVENTS_PER_ITEM * items, _MOST_RECENT_EVENTS)
            + _ID * min(ids, self._most_ids)
            + self._per_vote * min(events, _MOST_VOTES)
            + self._per_undoable * min(events, self._undoable)
            + self._per_replayable * min(events, KEPT_APPEARANCES // 2)
            + self._per_appearance * appearances
        )
