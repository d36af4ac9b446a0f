"""What the page shows of one item, and of two."""

from msgspec import Struct
from msgspec.structs import replace

from streamer.engine.update.estimate import predicting_estimate
from streamer.maths.model import SIDE
from streamer.output.views import ALL_TIME, CURRENT, View
from streamer.web.history import Alert, ItemPoint, item_histories
from streamer.web.leaderboard import Leaderboard, ShownBoard, Standing
from streamer.web.paging import Page, Paging
from streamer.web.rivals import RivalRecord, RivalRecords


class Profile(Struct, frozen=True):
    standing: Standing
    history: list[ItemPoint]


class Predictor(Struct, frozen=True):
    """The model that gives the chances. It is the one that predicts better, whichever list is shown."""

    view: View = ALL_TIME
    advantage: float = 0.0
    """That of side a, in log-odds."""


class ItemPanels(Struct, frozen=True):
    profiles: list[Profile | None]
    """One for each name that was asked for. None if it is not on the board."""
    alerts: list[Alert]
    predictor: Predictor
    rivals: Page[RivalRecord] | None = None
    record: RivalRecord | None = None


class Items:
    def __init__(self, board: ShownBoard) -> None:
        self._board = board
        self._estimate = predicting_estimate(board.counts) if board.counts else None
        self._rivals: dict[View, RivalRecords] = {}
        self.predictor = Predictor()
        if self._estimate:
            model = self._estimate.model
            view = CURRENT if model.description().method == "moving" else ALL_TIME
            self.predictor = Predictor(view, model.coefficients.get(SIDE, 0.0))
        # Now, while the server is spacing out its work.
        self.rivals(board.leaderboard(None))

    def rivals(self, leaderboard: Leaderboard) -> RivalRecords | None:
        """In the order of that list. None without the board's counts."""
        view = leaderboard.listing.view
        if self._estimate and view not in self._rivals:
            self._rivals[view] = RivalRecords(leaderboard, self._estimate)
        return self._rivals.get(view)

    def panels(self, leaderboard: Leaderboard, names: list[str], paging: Paging) -> ItemPanels:
        """One name gets a page of its rivals, and two get their record."""
        histories = item_histories(self._board.frames, names, leaderboard.listing.view)
        rows = leaderboard.row_of
        profiles = [
            Profile(leaderboard.standing(rows[name]), histories[name]) if name in rows else None for name in names
        ]
        panels = ItemPanels(profiles, self._board.stored.alerts, self.predictor)
        rivals = self.rivals(leaderboard)
        if rivals is None or not all(profiles):
            return panels
        if len(names) == 1:
            return replace(panels, rivals=rivals.page(names[0], paging))
        return replace(panels, record=rivals.record(*names))
