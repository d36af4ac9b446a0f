"""What every reader yields."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from streamer.engine.decode.records import Decoded
from streamer.errors import BadEventError


class Rejection(NamedTuple):
    place: str
    error: BadEventError
    record: bytes


@dataclass(frozen=True)
class Chunk:
    source: str
    records: Sequence[bytes]
    lines: Sequence[int]
    """The line on which each record starts, or its number in `unit`s."""
    decoded: Decoded
    unit: str | None = None

    def rejections(self, refused: Iterable[tuple[int, BadEventError]] = ()) -> list[Rejection]:
        """The records that did not decode, and those behind the `refused` rows of the batch."""
        return [
            Rejection(place(self.source, self.lines[index], self.unit), _with_advice(error), self.records[index])
            for index, error in self.decoded.all_faults(refused)
        ]


def place(source: str, number: int, unit: str | None) -> str:
    return f"{source}, {unit} {number}" if unit else f"{source}:{number}"


def _with_advice(error: BadEventError) -> BadEventError:
    if error.cause != "encoding":
        return error
    return BadEventError(error.cause, f"{error}; name the file's encoding, as in --set input.encoding=cp1252")
