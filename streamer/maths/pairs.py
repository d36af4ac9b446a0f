"""What is known of each pair of items that has met. The estimate needs nothing else."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamer.maths.arrays import Bools, Floats, Ints

# The columns of `Pairs.sums`. Each is a sum over the pair's comparisons, so panes add up and decay scales them alike.
# For a comparison of weight w:
FIRST_WINS = 0  # w if the first item won, and w / 2 for a tie
SECOND_WINS = 1
TIES = 2  # w for a tie
SQUARES = 3  # w², which tells one heavy comparison from many light ones
OVERLAP = 4  # w times the factor by which the comparisons of its event vary together: 1 for a pair
FIRST_AT_HOME = 5  # w if the first item was side a, on ground that was not neutral
SECOND_AT_HOME = 6
HOME_LEAD = 7  # there, w if side a won and −w if it lost
COLUMNS = 8
# Where each is found when the two items change places.
TURNED_COLUMNS = [SECOND_WINS, FIRST_WINS, TIES, SQUARES, OVERLAP, SECOND_AT_HOME, FIRST_AT_HOME, HOME_LEAD]

Ends = NDArray[np.int32]


class Pairs(NamedTuple):
    """Row r is about the items `ends[r, 0]` and `ends[r, 1]`, which are below `size`. No pair has two rows."""

    size: int
    ends: Ends
    sums: Floats

    @staticmethod
    def of_wins(wins: Floats, overlap: float = 1.0) -> "Pairs":
        """From a matrix of wins, taken as comparisons of weight 1 with no ties and no sides."""
        first, second = np.nonzero(np.triu(wins + wins.T, 1))
        ends = np.column_stack([first, second]).astype(np.int32)
        return Pairs.of_results(len(wins), ends, wins[first, second], wins[second, first], overlap)

    @staticmethod
    def of_results(size: int, ends: Ends, first_wins: Floats, second_wins: Floats, overlap: float) -> "Pairs":
        """The same from each pair's wins."""
        sums = np.zeros((len(ends), COLUMNS))
        sums[:, FIRST_WINS], sums[:, SECOND_WINS] = first_wins, second_wins
        sums[:, SQUARES] = first_wins + second_wins
        sums[:, OVERLAP] = overlap * sums[:, SQUARES]
        return Pairs(size, ends, sums).frozen()

    @property
    def counts(self) -> Floats:
        return self.sums[:, FIRST_WINS] + self.sums[:, SECOND_WINS]

    def frozen(self, *, copy: bool = False) -> "Pairs":
        """The same, which cannot be written to."""
        ends, sums = (self.ends.copy(), self.sums.copy()) if copy else (self.ends.view(), self.sums.view())
        ends.flags.writeable = sums.flags.writeable = False
        return Pairs(self.size, ends, sums)

    def where(self, rows: Bools) -> "Pairs":
        return Pairs(self.size, self.ends[rows], self.sums[rows])

    def renumbered(self, numbers: NDArray[np.integer], size: int) -> "Pairs":
        """Item i becomes `numbers[i]`."""
        return Pairs(size, numbers.astype(np.int32, copy=False).take(self.ends), self.sums)

    def among(self, items: Ints) -> tuple["Pairs", Bools]:
        """The pairs between these items, numbered anew, and which rows they are."""
        numbers = np.full(self.size, -1)
        numbers[items] = np.arange(len(items))
        ends = self.renumbered(numbers, len(items)).ends
        rows = ends.min(axis=1) >= 0
        sums = self.sums[rows]
        sums.flags.writeable = False
        return Pairs(len(items), ends[rows], sums), rows

    def compared(self) -> NDArray[np.bool_]:
        """Which items are in some pair."""
        found = np.zeros(self.size, dtype=bool)
        found.put(self.ends, True)
        return found

    def matrix(self, both_ways: Floats | None = None) -> Floats:
        """How often each item beat each other one, or else any two columns that hold a value for each way."""
        both_ways = self.sums if both_ways is None else both_ways
        matrix, (first, second) = np.zeros((self.size, self.size)), self.ends.T
        matrix[first, second], matrix[second, first] = both_ways[:, FIRST_WINS], both_ways[:, SECOND_WINS]
        return matrix


class MetPairs(NamedTuple):
    """What a model says of the pairs that have met. An array has a row for each, and a column for each item."""

    ends: Ends
    wins: Floats
    """On neutral ground, with a tie as half a win."""
    chances: Floats | None
    """None where they are just those of the strengths."""
