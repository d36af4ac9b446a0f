"""The most memory that a board of a given size can come to hold, which `limits.state_size` is charged with."""

import math

from streamer.config.settings import Settings
from streamer.engine.drift.recent import APPEARANCES_PER_ITEM, SLACK
from streamer.engine.roster import next_sweep_at

_BOARD = 8000
_NAME = 300
# Bytes for each ordered pair of items.
_COUNT, _REFERENCE, _CLOSED_PANE = 8, 12, 12
_APPEARANCE = 32
_ID = 120


class Budget:
    def __init__(self, settings: Settings) -> None:
        window, watched = settings.window, settings.drift.detector != "none"
        panes = window.panes if window.events or window.time else 0
        self._per_cell = _COUNT + watched * _REFERENCE + panes * _CLOSED_PANE
        self._per_item = _NAME + watched * math.ceil(APPEARANCES_PER_ITEM * SLACK * _APPEARANCE)
        self._fixed = _BOARD + (_ID * settings.input.id_horizon if settings.input.fields.id else 0)
        self._most_items = settings.limits.items_per_board
        self._greatest_cost = self.cost(self._most_items)
        self.left = settings.limits.state_size

    def cost(self, items: int) -> int:
        return self._fixed + self._per_item * next_sweep_at(items) + self._per_cell * items**2

    def most_items(self, items: int) -> int:
        """How large a board may grow that is now charged for `items`."""
        allowed = self.left + self.cost(items)
        low, high = items, self._most_items
        if self._greatest_cost <= allowed:
            return max(low, high)
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if self.cost(middle) <= allowed else (low, middle - 1)
        return low
