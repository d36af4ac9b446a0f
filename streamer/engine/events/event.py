"""One event, and the declaration of the columns that hold many.

Every event is a list of items with a level each, best first. A lower level beats a higher one, and equal levels tie.
A pair is the shortest such list.

To add a column, add a field to the end of `Event`, with an `EventColumn` and a default of zero. Batches, the journal,
snapshots and all buffers of past events then carry it, and older state reads as zero.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numpy.typing import NDArray

DEFAULT_BOARD = "default"
# Items at this level lose to all others, and are not compared with each other.
UNRANKED = 2**31 - 1
# The number of an item that the board has forgotten. It takes part in no comparison.
GONE = -1
_LARGEST_FLOAT = float(np.finfo(np.float64).max)


class Lifetime(IntEnum):
    """How far a column travels with its events."""

    BATCH = 1
    """It decides which boards admit an event, and is never stored."""
    JOURNAL = 2
    """Counting needs it, so the journal stores it."""
    HISTORY = 3
    """It also stays with the past events that a board keeps, and so is in snapshots."""


@dataclass(frozen=True)
class EventColumn:
    name: str
    stored_as: str
    """A numpy type, which is as narrow as the values allow."""
    lifetime: Lifetime = Lifetime.HISTORY
    per_item: bool = False
    """Whether it has a value for each item of an event, and not one for the whole event."""
    least: float = -_LARGEST_FLOAT
    most: float = _LARGEST_FLOAT
    """State with a value beyond these bounds is damaged."""
    field: str | None = None
    """Its name in `Event`, if it is there."""
    default: Any = 0

    @cached_property
    def stored_dtype(self) -> np.dtype[Any]:
        return np.dtype(self.stored_as)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """In `Events`. Numbers have 64 bits there, so that compiled code sees one type."""
        return {"i": np.dtype(np.int64), "f": np.dtype(np.float64)}.get(self.stored_dtype.kind, self.stored_dtype)

    def array_of(self, values: Iterable[Any], length: int) -> NDArray[Any]:
        return np.fromiter(values, self.dtype, length)

    def defaults(self, length: int) -> NDArray[Any]:
        array = np.zeros(length, self.dtype)
        if self.dtype == object:
            array.fill(self.default)
        return array


class Event(NamedTuple):
    board: str
    items: Annotated[Sequence[str], EventColumn("items", "<i4", per_item=True, least=GONE)]
    levels: Annotated[Sequence[int], EventColumn("levels", "<i4", per_item=True, least=0, most=UNRANKED)]
    weight: Annotated[float, EventColumn("weights", "<f8", least=0)]
    time: Annotated[int, EventColumn("times", "<i8")]
    id: Annotated[str | None, EventColumn("ids", "object", Lifetime.BATCH)] = None
    side: Annotated[int, EventColumn("sides", "<i1", least=-1, most=1)] = 0
    """For a pair that had sides: 1 if its first item was side a, and −1 if its second was."""
    categories: Annotated[tuple[str, ...], EventColumn("categories", "object", Lifetime.BATCH)] = ()
    """Under `boards.split_by`, each as `FIELD=VALUE`."""
    voter: Annotated[int, EventColumn("voters", "<i8", Lifetime.JOURNAL)] = 0
    """The keyed hash of its id, or 0."""
    is_undo: Annotated[bool, EventColumn("undos", "bool", Lifetime.BATCH)] = False
    continues: Annotated[bool, EventColumn("continues", "bool", least=0, most=1)] = False
    """Whether it is a later part of the record that gave the event before it, as a row of counts has several."""


def columns_of(event_type: Any) -> dict[str, EventColumn]:
    """Those that its fields declare, by name."""
    columns = {}
    for field, annotation in get_type_hints(event_type, include_extras=True).items():
        for column in getattr(annotation, "__metadata__", ()):
            columns[column.name] = replace(column, field=field, default=event_type._field_defaults.get(field, 0))
    return columns


_DERIVED_COLUMNS = (
    EventColumn("lengths", "<i4", least=1, most=2**31 - 1),
    # An undo finds its original by these, so only a board that takes undos works them out.
    EventColumn("id_hashes", "<i8", Lifetime.JOURNAL),
    EventColumn("category_hashes", "<i8", Lifetime.JOURNAL),
)
COLUMNS = {column.name: column for column in _DERIVED_COLUMNS} | columns_of(Event)
# Every other column is optional: it is left out where all events have its default.
REQUIRED = ("lengths", "items", "levels", "weights", "times", "sides")
