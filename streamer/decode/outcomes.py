"""What a pair's result means: a word, a number or a score, as the wins of each side."""

import re
import shlex
from typing import Any

from streamer.config.settings import InputSettings, OutcomeValues
from streamer.config.values import comparable
from streamer.decode.item_names import ItemNames
from streamer.decode.values import lower_single_spaced, name_of
from streamer.errors import BadEventError
from streamer.text import quoted, words_of

# The wins of side a, the wins of side b, and the ties.
Wins = tuple[float, float, float]

A_WINS, B_WINS, TIE, NO_RESULT = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0)
TIE_WORDS = ("tie", "tie (bothbad)", "both_bad", "draw")
LETTERS = {"a": A_WINS, "b": B_WINS, "tie": TIE}
NATIVE_OUTCOME_FIELDS = ("a", "b", "outcome")

_MEANINGS = LETTERS | {"skip": NO_RESULT}
# Without their spaces and underscores.
_MORE_TIE_WORDS = (
    *("tie", "tied", "tievote", "draw", "drawn", "equal", "same", "both", "neither", "1/2-1/2", "½-½", "0.5-0.5"),
    *("bothbad", "bothgood", "bothbadvote", "tiebothbad", "tiebothgood", "botharebad", "botharegood", "nopreference"),
)
_IGNORED = re.compile(r"[\s_()]+|(?<=[a-z])-")
_NUMBER = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_FRACTION = re.compile(r"-?\d+\.\d+|[\d.]+e-\d+", re.ASCII)
_GOALS = r"([0-9]{1,9}(?:[.,][0-9]+|½)?|½|1/2)"
# What follows a score, such as that at half time or "aet", says nothing about who won.
_SCORE = re.compile(rf"(?:\(\d+\) ?)?{_GOALS} ?[-–—−:x] ?{_GOALS}(?: ?\([^()]*\)| ?(?:a\.?e\.?t\.?|\d?ot|so|\*))*")


def is_tie_word(value: object) -> bool:
    return isinstance(value, str) and value.lower() in TIE_WORDS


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
    match = _SCORE.fullmatch(lower_single_spaced(cell)) if isinstance(cell, str) else None
    if not match:
        raise BadEventError("number", f"{field} must be two scores such as 2-1, not {quoted(cell)}")
    first, second = (each.replace("1/2", "½").replace("½", ".5").replace(",", ".") for each in match.groups())
    return float(first), float(second)


def _loose(word: str) -> str:
    """In lower case, and without spaces, underscores, brackets or the hyphens that join words."""
    return _IGNORED.sub("", word.lower().replace("–", "-").replace(":", "-"))


class Outcomes:
    """The values of one outcome field. `fields` are those of side a, side b and the outcome."""

    def __init__(
        self, fields: tuple[str, ...], settings: InputSettings, names: ItemNames, *, lettered: bool, strict: bool
    ) -> None:
        """With `lettered`, `a` and `b` mean the sides. A `strict` field has only those and `tie`.

        Both give way to `input.named_winners`, under which no word means a side.
        """
        listed = settings.outcomes
        self._fields = fields
        self._names = names
        self._by_name = settings.named_winners
        self._strict = strict and not self._by_name
        self._listed = {value: _MEANINGS[meaning] for value, meaning in listed.meanings().items()}
        self._has_sides_listed = bool(listed.a or listed.b)
        self._numeric_ends = _numeric_ends(listed)
        self.may_be_names = not (self._has_sides_listed or self._strict)
        guesses_sides = not (self._has_sides_listed or self._by_name)
        self._a_may_be_away = guesses_sides and "away" in words_of(fields[1])

        # An outcome that is one of the exact words and an item's name too is ambiguous. A loose word yields to a name.
        self._exact_words: dict[str, Wins] = dict.fromkeys(TIE_WORDS, TIE)
        self._loose_words: dict[str, Wins] = dict.fromkeys(_MORE_TIE_WORDS, TIE)
        if self._strict:
            self._exact_words = {"tie": TIE} if self._has_sides_listed else dict(LETTERS)
        elif guesses_sides:
            if lettered:
                self._exact_words |= LETTERS
            self._exact_words |= {fields[0].lower(): A_WINS, fields[1].lower(): B_WINS}
            self._loose_words |= _loose_words_for_sides(fields[0], fields[1])

    def by_word(self, outcome: object) -> Wins | None:
        """What it means as a word or a listed value, and not as an item's name. None if nothing."""
        wins = self._by_list(outcome)
        if wins is not None:
            return wins
        word = name_of(outcome, self._fields[2])
        if self._strict:
            return self._exact_words.get(word)
        if word == "A" and self._a_may_be_away:
            return None
        return self._exact_words.get(lower_single_spaced(word)) or self._loose_words.get(_loose(word))

    def read(self, outcome: object, first: str, second: str) -> Wins:
        """What an outcome says of two items: by `input.outcomes` first, and then as a winner's name or a known word.

        Aliases apply to an outcome as a name, and never to it as a word.
        """
        name = None
        if self.may_be_names:
            outcome = self._names.without_decimals(outcome)
            name = self._names.canonical(outcome)
        wins = self._by_list(outcome)
        if wins is not None:
            return wins
        if isinstance(outcome, bool | float) and not self._strict:
            raise BadEventError("type", self._what_it_must_be(outcome))
        wins = self.by_word(outcome)
        if name in (first, second):
            return self._name_or_word(str(outcome), A_WINS if name == first else B_WINS, wins)
        if wins is None:
            raise BadEventError("outcome", self._what_it_must_be(outcome))
        return wins

    def _name_or_word(self, outcome: str, as_name: Wins, as_word: Wins | None) -> Wins:
        """For an outcome that names one of the two items, and may be a known word as well."""
        if as_word is None or as_word == as_name or lower_single_spaced(outcome) not in self._exact_words:
            return as_name
        if self._fields == NATIVE_OUTCOME_FIELDS:
            # The event schema gives these words their meaning, whatever the items are called.
            return as_word
        raise BadEventError("outcome", self._two_readings(outcome, is_tie=as_word == TIE))

    def _by_list(self, outcome: object) -> Wins | None:
        """What `input.outcomes` says of it, if anything."""
        if not self._listed or not isinstance(outcome, str | int | float):
            return None
        word = comparable(outcome)
        if word in self._listed or not self._numeric_ends or not _FRACTION.fullmatch(word):
            return self._listed.get(word)
        a_won, b_won = self._numeric_ends
        try:
            share = (float(word) - b_won) / (a_won - b_won)
        except ValueError:
            return None
        lead = 2 * share - 1
        if not abs(lead) <= 1:
            return None
        # Only the lead counts as a win, and the rest as a tie. Part wins for both sides would overstate the variance.
        return max(lead, 0.0), max(-lead, 0.0), 1 - abs(lead)

    def _two_readings(self, outcome: str, *, is_tie: bool) -> str:
        first, second, field = self._fields
        text = f"{field} {quoted(outcome)} could be a side, a tie or an item's name, which disagree"
        if is_tie:
            return f"{text}. For a tie, add --set input.outcomes.tie={shlex.quote(outcome)}; or else rename the item"
        a, b = ("A", "B") if outcome.strip().lower() in LETTERS else (shlex.quote(first), shlex.quote(second))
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


def _loose_words_for_sides(field_a: str, field_b: str) -> dict[str, Wins]:
    """Such as "home" and "homewin", for the fields `home_team` and `away_team`."""
    words_a, words_b = set(words_of(field_a)), set(words_of(field_b))
    meanings = {"1-0": A_WINS, "0-1": B_WINS, "leftvote": A_WINS, "rightvote": B_WINS}
    if "black" in words_a:
        # A result in chess gives White's points first.
        meanings |= {"1-0": B_WINS, "0-1": A_WINS}
    for field, own_words, wins in ((field_a, words_a - words_b, A_WINS), (field_b, words_b - words_a, B_WINS)):
        stems = [_loose(field), *(word for word in own_words if len(word) > 2)]
        meanings |= {stem + ending: wins for stem in stems for ending in ("", "win", "wins", "won", "team")}
    return meanings


def _numeric_ends(listed: OutcomeValues) -> tuple[float, float] | None:
    """The numbers for a's win and for b's, if each is just one. A fraction between them is part of a win."""
    for_a = [word for word in set(map(comparable, listed.a)) if _NUMBER.fullmatch(word)]
    for_b = [word for word in set(map(comparable, listed.b)) if _NUMBER.fullmatch(word)]
    return (float(for_a[0]), float(for_b[0])) if len(for_a) == len(for_b) == 1 else None
