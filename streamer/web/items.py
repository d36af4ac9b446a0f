"""What the page shows of one item, and of two."""

from msgspec import Struct

from streamer.web.history import Alert, ItemPoint, item_histories
from streamer.web.leaderboard import Leaderboard, Standing
from streamer.web.paging import Page, Paging
from streamer.web.rivals import RivalRecord, RivalRecords


class Profile(Struct, frozen=True):
    standing: Standing
    history: list[ItemPoint]


class ItemPanels(Struct, frozen=True):
    profiles: list[Profile | None]
    """One for each name that was asked for. None if it is not on the board."""
    alerts: list[Alert]
    advantage: float
    rivals: Page[RivalRecord] | None = None
    record: RivalRecord | None = None


class Items:
    def __init__(self, board: Leaderboard) -> None:
        self._board = board
        self.rivals = RivalRecords(board, board.estimate) if board.estimate else None
        self.advantage = self.rivals.advantage if self.rivals else 0.0

    def panels(self, names: list[str], paging: Paging) -> ItemPanels:
        """One name gets a page of its rivals, and two get their record."""
        board, rivals, record = self._board, None, None
        histories = item_histories(board.frames, names)
        profiles = [
            Profile(board.standing(board.row_of[name]), histories[name]) if name in board.row_of else None
            for name in names
        ]
        if self.rivals and all(profiles):
            if len(names) == 1:
                rivals = self.rivals.page(names[0], paging)
            else:
                record = self.rivals.record(*names)
        return ItemPanels(profiles, board.stored.alerts, self.advantage, rivals, record)
