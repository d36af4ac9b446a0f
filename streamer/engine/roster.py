"""The items of one board, numbered in order of arrival."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamer.engine.events import GONE, Events, first_appearances
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.maths.arrays import Bools, Ints

# Items that have left the window but keep their number, and so their drift history, in case they return.
_SPARE = 64
# A full board looks this often, in accepted events, for items that have left.
_FULL_EVICTION_EVERY = 256


def next_eviction_at(items: int) -> int:
    return items + items // 4 + 8


class Admission(NamedTuple):
    rows: Ints
    """Of the first `offered` events, those that were admitted. The others would overfill the board."""
    offered: int
    events: Events
    """Those rows, with this board's item numbers."""
    eviction_due: bool


class Roster:
    """Asks for an eviction each time it has grown by a quarter, so that passing items do not pile up."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.evict_at = next_eviction_at(0)
        self._since_eviction = 0

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> list[str]:
        return list(self.numbers)

    def admit(self, events: Events, names: Sequence[str], most_items: int) -> Admission:
        """Number the items of `events`, up to the point where an eviction is due."""
        places, repeats = first_appearances(events.items, len(names))
        distinct = [names[item] for item in events.items[places].tolist()]
        known, offered = list(map(self.numbers.get, distinct)), len(events)
        if None not in known:
            self._since_eviction += offered
            return Admission(np.arange(offered), offered, events.with_items(np.array(known)[repeats]), False)
        new = [rank for rank, number in enumerate(known) if number is None]
        if len(self) + len(new) >= self.evict_at:
            last = new[self.evict_at - len(self) - 1]
            offered = int(np.searchsorted(events.starts, places[last], side="right"))
            new = [rank for rank in new if places[rank] < events.starts[offered]]
        events = events.with_items(repeats)
        if new and len(self) + len(new) > most_items:
            rows, offered, eviction_due = self._admit_one_by_one(events, distinct, most_items)
            events = events.take(rows)
        else:
            self.numbers.update(zip([distinct[rank] for rank in new], range(len(self), most_items), strict=False))
            rows, events, eviction_due = np.arange(offered), events.between(0, offered), len(self) >= self.evict_at
        self._since_eviction += len(rows)
        numbers = np.array([self.numbers.get(name, GONE) for name in distinct], dtype=np.int64)
        return Admission(rows, offered, events.with_items(numbers[events.items]), eviction_due)

    def _admit_one_by_one(self, events: Events, names: list[str], most_items: int) -> tuple[Ints, int, bool]:
        rows: list[int] = []
        items = events.items.tolist()
        offered, eviction_due = len(events), False
        for row, (start, stop) in enumerate(pairwise(events.starts.tolist())):
            new = [names[item] for item in items[start:stop] if names[item] not in self.numbers]
            if not new or len(self) + len(new) <= most_items:
                self.numbers.update(zip(new, range(len(self), most_items), strict=False))
                rows.append(row)
                if len(self) >= self.evict_at:
                    offered, eviction_due = row + 1, True
                    break
            elif self._since_eviction + len(rows) >= _FULL_EVICTION_EVERY:
                offered, eviction_due = row, True
                break
        return np.array(rows, dtype=np.int64), offered, eviction_due

    def evict(self, in_window: Bools, most_items: int) -> Ints:
        """Forget items that have left the window. Returns each old number's new one, or GONE."""
        kept = in_window.copy()
        if next_eviction_at(int(kept.sum()) + _SPARE) < most_items:
            kept[np.flatnonzero(~in_window)[-_SPARE:]] = True
        names = [name for name, keep in zip(self.numbers, kept.tolist(), strict=True) if keep]
        self.numbers = {name: number for number, name in enumerate(names)}
        self.evict_at, self._since_eviction = next_eviction_at(len(names)), 0
        return np.where(kept, np.cumsum(kept) - 1, GONE)

    def save(self) -> State:
        return {"names": self.names, "sweep_at": self.evict_at, "since_sweep": self._since_eviction}

    def load(self, saved: Saved) -> None:
        names = saved.texts("names")
        self.numbers = {name: number for number, name in enumerate(names)}
        if len(self) < len(names):
            raise BadStateError("an item is listed twice")
        self.evict_at, self._since_eviction = saved.integer("sweep_at", len(self) + 1), saved.integer("since_sweep")
