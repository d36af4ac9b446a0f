"""The items of one board, numbered in order of arrival."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from itertools import compress, islice

import numpy as np

from streamer.engine.events import GONE, Events, first_appearances, hashed
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.engine.times import NO_TIME
from streamer.maths.arrays import Bools, Ints

# Items that have left the window but keep their number, and so their drift history, in case they return.
_SPARE = 64
# A full board looks this often, in accepted events, for items that have left. A look costs a large one more.
_FULL_EVICTION_EVERY, _ITEMS_PER_EVENT = 256, 16


def next_eviction_at(items: int) -> int:
    return items + items // 4 + 8


class Roster:
    """Asks for an eviction each time it has grown by a quarter, so that passing items do not pile up."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self.evict_at = next_eviction_at(0)
        self._since_eviction = 0
        self.evicted_in = NO_TIME
        """The window's period at the last eviction, if it goes by time."""
        self._keys = np.zeros(0, dtype=np.int64)
        self._keyed_numbers = self.numbers

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def names(self) -> list[str]:
        return list(self.numbers)

    def keys(self) -> Ints:
        """A hash of each name, which unlike its number stays when items are evicted."""
        # `numbers` only grows. Any other change makes a new dictionary.
        if self._keyed_numbers is not self.numbers:
            self._keys, self._keyed_numbers = self._keys[:0], self.numbers
        if len(self._keys) < len(self):
            newest_first = islice(reversed(self.numbers), len(self) - len(self._keys))
            self._keys = np.append(self._keys, [hashed(name) for name in newest_first][::-1])
        return self._keys

    def has(self, names: Iterable[str]) -> bool:
        return all(map(self.numbers.__contains__, names))

    def unknown(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self.numbers]

    def has_room(self, events: Events, names: Sequence[str], most_items: int) -> bool:
        """Whether all the items of `events` fit, even if none is evicted meanwhile."""
        if len(self) + min(len(events.items), len(names)) <= most_items:
            return True
        places, _ = first_appearances(events.items, len(names))
        new = self.unknown(names[item] for item in events.items[places].tolist())
        return not new or len(self) + len(new) <= most_items

    def admit(self, events: Events, names: Sequence[str], cache: Ints | None = None) -> Events:
        """`events` with this board's item numbers, up to the one with which the roster reaches `evict_at`.

        `cache` is for a long batch that comes in parts. It has this board's number for each of `names`, or GONE.
        """
        places, inverse = first_appearances(events.items, len(names))
        if cache is not None:
            places = places[cache[events.items[places]] == GONE]
        distinct = [names[item] for item in events.items[places].tolist()]
        known = list(map(self.numbers.get, distinct))
        if None in known:
            new = [rank for rank, number in enumerate(known) if number is None]
            if len(self) + len(new) >= self.evict_at:
                # Stop after the event that brings the item with which an eviction is due.
                last = places[new[self.evict_at - len(self) - 1]]
                events = events.between(0, int(events.starts.searchsorted(last, side="right")))
                inverse = inverse[: len(events.items)]
                del known[int(places.searchsorted(len(inverse))) :]
            for rank in new[: bisect_left(new, len(known))]:
                known[rank] = self.numbers[distinct[rank]] = len(self.numbers)
        self._since_eviction += len(events)
        if cache is None:
            return events.with_items(np.array(known)[inverse])
        cache[events.items[places[: len(known)]]] = np.array(known, np.int64)
        return events.with_items(cache[events.items])

    def is_stale(self, uncounted: int) -> bool:
        """Whether a full board should look for items that have left, once it has counted so many more events."""
        return self._since_eviction + uncounted >= self._events_between_looks()

    def note_undo(self, period: int) -> None:
        """Items may have left with the undone event, and the window may have gone back to an earlier `period`."""
        self._since_eviction = max(self._since_eviction, self._events_between_looks())
        self.evicted_in = min(self.evicted_in, period)

    def _events_between_looks(self) -> int:
        return max(_FULL_EVICTION_EVERY, len(self) // _ITEMS_PER_EVENT)

    def evict(self, in_window: Bools, most_items: int, period: int) -> Ints:
        """Forget items that have left the window. Returns each old number's new one, or GONE."""
        kept = in_window
        held = int(np.count_nonzero(kept))
        if held < len(self) and next_eviction_at(held + _SPARE) < most_items:
            kept = in_window.copy()
            kept[np.flatnonzero(~in_window)[-_SPARE:]] = True
        if kept.all():
            numbers = np.arange(len(self))
        else:
            self.numbers = {name: number for number, name in enumerate(compress(self.numbers, kept.tolist()))}
            numbers = np.where(kept, np.cumsum(kept) - 1, GONE)
        self.evict_at, self._since_eviction, self.evicted_in = next_eviction_at(len(self)), 0, period
        return numbers

    def save(self) -> State:
        sweeps = {"sweep_at": self.evict_at, "since_sweep": self._since_eviction, "swept_in": self.evicted_in}
        return {"names": self.names, **sweeps}

    def load(self, saved: Saved) -> None:
        names = saved.texts("names")
        self.numbers = {name: number for number, name in enumerate(names)}
        if len(self) < len(names):
            raise BadStateError("an item is listed twice")
        self.evict_at, self._since_eviction = saved.integer("sweep_at", len(self) + 1), saved.integer("since_sweep")
        self.evicted_in = saved.integer("swept_in", NO_TIME, missing=NO_TIME)
