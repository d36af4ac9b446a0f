"""What a pair's result means: a word, a number or a score, as the wins of each side."""

import re
import shlex
from typing import Any

from streamer.config.settings import InputSettings, OutcomeValues
from streamer.config.values import comparable
from streamer.decode.item_names import ItemNames
from streamer.decode.values import name_of
from streamer.errors import BadEventError
from streamer.text import quoted, words_of

# The wins of side a, the wins of side b, and the ties.
Wins = tuple[float, float, float]

A_WINS, B_WINS, TIE, NO_RESULT = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)
TIE_WORDS = ("tie", "tie (bothbad)", "both_bad", "draw")
LETTERS = {"a": A_WINS, "b": B_WINS, "tie": TIE}

_MEANINGS = LETTERS | {"skip": NO_RESULT}
# Without their spaces and underscores.
_MORE_TIE_WORDS = (
    *("tie", "tied", "tievote", "draw", "drawn", "equal", "same", "both", "neither", "1/2-1/2", "½-½", "0.5-0.5"),
    *("bothbad", "bothgood", "bothbadvote", "tiebothbad", "tiebothgood", "botharebad", "botharegood", "nopreference"),
)
_LOOSE = re.compile(r"[\s_()]+|(?<=[a-z])-")
_GOALS = r"([0-9]{1,9}(?:[.,][0-9]+|½)?|½|1/2)"
# What follows a score, such as that at half time or "aet", says nothing about who won.
_SCORE = re.compile(rf"(?:\(\d+\) ?)?{_GOALS} ?[-–—−:x] ?{_GOALS}(?: ?\([^()]*\)| ?(?:a\.?e\.?t\.?|\d?ot|so|\*))*")


def wins_by_score(first: Any, second: Any) -> tuple[Any, Any, Any]:
    """For numbers, or arrays of them."""
    return first > second, first < second, first == second


def scores_in(cell: object, field: str) -> tuple[float, float]:
    """
    >>> [scores_in(cell, "FT") for cell in ("2-1", "0 : 3 (0:1)", "2½–1½", [1, 1])]
    [(2.0, 1.0), (0.0, 3.0), (2.5, 1.5), (1.0, 1.0)]
    """
    if isinstance(cell, list) and len(cell) == 2 and all(type(each) in (int, float) for each in cell):
        cell = f"{cell[0]}-{cell[1]}"
    if not isinstance(cell, str) or not (match := _SCORE.fullmatch(" ".join(cell.lower().split()))):
        raise BadEventError("number", f"{field} must be two scores such as 2-1, not {quoted(cell)}")
    first, second = (each.replace("1/2", "½").replace("½", ".5").replace(",", ".") for each in match.groups())
    return float(first), float(second)


def _loose(word: str) -> str:
    return _LOOSE.sub("", word.lower().replace("–", "-").replace(":", "-"))


class Outcomes:
    """The values of one outcome field. `fields` are those of side a, side b and the outcome."""

    def __init__(
        self, fields: tuple[str, ...], settings: InputSettings, names: ItemNames, *, lettered: bool, strict: bool
    ) -> None:
        """With `lettered`, `a` and `b` mean the sides. A `strict` field has only those and `tie`.

        Both give way to `input.named_winners`, under which no word means a side.
        """
        listed, by_name = settings.outcomes, settings.named_winners
        strict &= not by_name
        self._fields, self._strict, self._by_name = fields, strict, by_name
        self._names = names
        self._listed = {value: _MEANINGS[meaning] for value, meaning in listed.meanings().items()}
        self._has_sides_listed = bool(listed.a or listed.b)
        self.may_be_names = not (self._has_sides_listed or strict)
        self._ends = _numeric_ends(listed)
        first, second = (set(words_of(field)) for field in fields[:2])
        self._a_may_be_away = "away" in second and not (self._has_sides_listed or by_name)
        # If one of these is an item's name too, it is ambiguous. The loose ones yield to a name.
        self._plain = dict(LETTERS) if strict else dict.fromkeys(TIE_WORDS, TIE)
        self._loose = {} if strict else dict.fromkeys(_MORE_TIE_WORDS, TIE)
        if self.may_be_names and not by_name:
            self._plain |= (LETTERS if lettered else {}) | {fields[0].lower(): A_WINS, fields[1].lower(): B_WINS}
            sides = (B_WINS, A_WINS) if "black" in first else (A_WINS, B_WINS)
            self._loose |= dict(zip(("1-0", "0-1"), sides, strict=True)) | {"leftvote": A_WINS, "rightvote": B_WINS}
            for field, own, wins in ((fields[0], first - second, A_WINS), (fields[1], second - first, B_WINS)):
                said = [_loose(field), *(word for word in own if len(word) > 2)]
                self._loose |= {word + end: wins for word in said for end in ("", "win", "wins", "won", "team")}
        elif self._has_sides_listed and strict:
            self._plain = {"tie": TIE}
        self._usual = {word: found for word in self._plain if word.strip() and (found := self.by_word(word))}

    def by_word(self, outcome: object) -> Wins | None:
        """What it means whoever met, unless that is an item's name."""
        if (wins := self._by_list(outcome)) is not None:
            return wins
        said = name_of(outcome, self._fields[2])
        if self._strict:
            return self._plain.get(said)
        if said == "A" and self._a_may_be_away:
            return None
        return self._plain.get(" ".join(said.lower().split())) or self._loose.get(_loose(said))

    def read(self, outcome: object, first: str, second: str) -> Wins:
        """`first` and `second` are items. An outcome is renamed only as a name, and never as a word."""
        named = outcome
        if self.may_be_names:
            outcome = self._names.without_decimals(outcome)
            named = self._names.canonical(outcome)
        if type(outcome) is str and outcome in self._usual and named != first and named != second:
            return self._usual[outcome]
        if isinstance(outcome, bool | float) and self._by_list(outcome) is None and not self._strict:
            raise BadEventError("type", self._what_it_must_be(outcome))
        wins = self.by_word(outcome)
        if self.may_be_names and named in (first, second) and self._by_list(outcome) is None:
            said = str(outcome)
            by_name = A_WINS if named == first else B_WINS
            if wins not in (None, by_name) and " ".join(said.lower().split()) in self._plain:
                if self._fields == ("a", "b", "outcome") and wins:
                    return wins
                raise BadEventError("outcome", self._two_readings(said, is_tie=wins == TIE))
            return by_name
        if wins is None:
            raise BadEventError("outcome", self._what_it_must_be(outcome))
        return wins

    def _by_list(self, outcome: object) -> Wins | None:
        if not self._listed or not isinstance(outcome, str | int | float):
            return None
        word = comparable(outcome)
        if word in self._listed or not self._ends or not re.fullmatch(r"-?\d+\.\d+|[\d.]+e-\d+", word, re.ASCII):
            return self._listed.get(word)
        try:
            share = (float(word) - self._ends[1]) / (self._ends[0] - self._ends[1])
        except ValueError:
            return None
        # As much of a tie as it allows, since it varies less than whole wins and losses do.
        lead = 2 * share - 1
        return (max(lead, 0.0), max(-lead, 0.0), 1 - abs(lead)) if abs(lead) <= 1 else None

    def _two_readings(self, said: str, *, is_tie: bool) -> str:
        first, second, field = self._fields
        text = f"{field} {quoted(said)} could be a side, a tie or an item's name, which disagree"
        if is_tie:
            return f"{text}. For a tie, add --set input.outcomes.tie={shlex.quote(said)}; or else rename the item"
        a, b = "AB" if said.strip().lower() in LETTERS else map(shlex.quote, (first, second))
        return (
            f"{text}. For sides, add --set input.outcomes.a={a} --set input.outcomes.b={b}; "
            "for names, add --set input.named_winners=true"
        )

    def _what_it_must_be(self, outcome: object) -> str:
        first, second, field = self._fields
        if self._has_sides_listed:
            return f"{field} is {quoted(outcome)}, which no list in input.outcomes has"
        if outcome == "A" and self._a_may_be_away:
            return f"{field} 'A' could be side a or the away side; list the values in input.outcomes"
        if self._by_name:
            return f"{field} must be 'tie' or the name of one of the two items, not {quoted(outcome)}"
        if self._strict:
            return f"outcome must be 'a', 'b' or 'tie', not {quoted(outcome)}"
        return (
            f"{field} must be {quoted(first)}, {quoted(second)}, 'tie' or the winner's name, not {quoted(outcome)}; "
            "list other values in input.outcomes"
        )


def _numeric_ends(listed: OutcomeValues) -> tuple[float, float] | None:
    """The numbers for a's win and for b's, if each is just one. A fraction between them is part of a win."""
    ends = [{comparable(value) for value in side} for side in (listed.a, listed.b)]
    numbers = [[float(word) for word in side if re.fullmatch(r"-?\d+(\.\d+)?", word, re.ASCII)] for side in ends]
    return (numbers[0][0], numbers[1][0]) if len(numbers[0]) == len(numbers[1]) == 1 else None
