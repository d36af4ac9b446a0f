"""Two items that are about to meet: a record without its outcome, and that outcome when it comes apart."""

from contextlib import suppress
from typing import Literal, NamedTuple

from streamer.decode.forms import TIED, WON, Comparison
from streamer.decode.layouts import NATIVE_LAYOUTS, PAIR_FORMS, Layout, Record, lookup
from streamer.decode.outcomes import is_tie_word
from streamer.decode.parser import EventParser
from streamer.engine.events import Event
from streamer.engine.times import NO_TIME
from streamer.errors import BadEventError
from streamer.text import quoted

# How an outcome tells the winner: by a or b, by whether it was side a, by its name, or by its field's.
Labels = Literal["letters", "truths", "names", "fields"]


class Matchup(NamedTuple):
    layout: Layout
    first: object
    """The value of side a's field, as the record has it. `Forms` says which item that is."""
    second: object
    side: int
    """1 if the first item has the advantage of side a, or else 0."""


class MatchupParser:
    """Finds the fields of a pair, and leaves the meaning of their values to the parser of whole records."""

    def __init__(self, parser: EventParser) -> None:
        self._parser = parser
        self._names = parser.forms.names
        layouts = [layout for layout in (*parser.layouts, *NATIVE_LAYOUTS) if layout.form in PAIR_FORMS]
        # Sides come before a winner and a loser, whose order would give the outcome away.
        self._layouts = sorted(layouts, key=lambda layout: not layout.has_sides)

    def find(self, record: Record) -> Matchup:
        for layout in self._layouts:
            first = lookup(record, layout.fields[0])
            second = None if first is None else lookup(record, layout.fields[1])
            if second is not None:
                has_advantage = layout.has_sides and not self._parser.is_neutral(record)
                return Matchup(layout, first, second, 1 if has_advantage else 0)
        one, other = map(quoted, self._layouts[0].fields[:2])
        raise BadEventError(
            "form", f"no two items among the fields {quoted(list(record))} (needs {one} and {other}; see input.fields)"
        )

    def board(self, record: Record) -> object:
        field = self._parser.optional.get("board")
        if field is None:
            return None
        named = lookup(record, field)
        return record.get("board") if named is None else named

    def time(self, record: Record, matchup: Matchup) -> int:
        """A prediction needs no time, so one that cannot be read is none."""
        for field in self._parser.time_fields(matchup.layout):
            value = lookup(record, field)
            if value is not None:
                with suppress(BadEventError):
                    return self._parser.time(value)
        return NO_TIME

    def labels(self, matchup: Matchup, kind: Labels) -> tuple[str | bool, str | bool]:
        """The outcome if the first item wins, and if the second does."""
        if kind == "truths":
            return True, False
        if kind == "fields":
            return matchup.layout.fields[0], matchup.layout.fields[1]
        if kind == "names":
            return self._as_written(matchup.first), self._as_written(matchup.second)
        return "a", "b"

    def events(self, record: Record, outcome: object, usual: Labels) -> tuple[list[Event], Labels]:
        """As `EventParser.events`, and how `outcome` told its winner. Of two readings, the `usual` one is taken."""
        matchup = self.find(record)
        pair = self._parser.forms.pair(matchup.layout, matchup.first, matchup.second)
        if pair is None:
            return [], usual
        winner, kind = self._winner(matchup, pair, outcome, usual)
        if winner == "b":
            comparison = Comparison(pair[::-1], WON, side=-matchup.side)
        else:
            comparison = Comparison(pair, WON if winner == "a" else TIED, side=matchup.side)
        event = self._parser.event(record, matchup.layout, comparison)
        events = [] if self._parser.is_excluded(event) else [event]
        return events, kind

    def _winner(
        self, matchup: Matchup, pair: tuple[str, str], outcome: object, usual: Labels
    ) -> tuple[Literal["a", "b", "tie"], Labels]:
        is_truth = isinstance(outcome, bool)
        if not is_truth and isinstance(outcome, int | float) and outcome in (0, 1):
            is_truth = usual == "truths" or not self._may_be_a_name(outcome, matchup, pair)
        if is_truth:
            return ("a" if outcome else "b"), "truths"
        outcome = self._names.without_decimals(outcome)
        if isinstance(outcome, str | int):
            for kind in (usual, "letters", "names", "fields"):
                label = self._names.canonical(outcome) if kind == "names" else str(outcome)
                label_a, label_b = pair if kind == "names" else self.labels(matchup, kind)
                if label == label_a:
                    return "a", kind
                if label == label_b:
                    return "b", kind
            if is_tie_word(outcome):
                return "tie", usual
        raise BadEventError(
            "outcome", f"y must be 'a', 'b', 'tie', the winner's name, or whether a won, not {quoted(outcome)}"
        )

    def _may_be_a_name(self, outcome: float, matchup: Matchup, pair: tuple[str, str]) -> bool:
        """Where items are numbered, an outcome of 1 or 0 is a name, and not true or false."""
        written = (self._names.without_decimals(name) for name in self.labels(matchup, "names"))
        return any(str(name).isdecimal() for name in written) or self._names.canonical(outcome) in pair

    def _as_written(self, value: object) -> str:
        """A name as the caller knows it, and so not under its alias."""
        if isinstance(value, list):
            value = value[0]
        return value if isinstance(value, str) else str(self._names.without_decimals(value))
