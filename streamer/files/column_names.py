"""Matching a table's column names to the fields that the parser looks up, and advice for when that fails."""

import re
import shlex
from collections.abc import Sequence
from itertools import combinations

from streamer.config.settings import Settings
from streamer.decode.layouts import contest_fields
from streamer.decode.parser import EventParser
from streamer.errors import StreamerError
from streamer.text import quoted

_IGNORED = re.compile(r"[\s_-]+")

_MOST_LISTED = 40
_SIDES = {("home", "away"), ("1", "2"), ("a", "b"), ("left", "right"), ("white", "black"), ("first", "second")}
_WORDS = {
    "score": {"score", "goals", "points", "pts", "runs"},
    "outcome": {"winner", "outcome", "result", "choice", "preference", "vote", "label"},
    "winner": {"winner", "chosen", "preferred", "won"},
    "loser": {"loser", "rejected", "lost"},
    "contest": {"contest", "race", "track", "match", "game", "event", "round", "query", "voter", "judge"},
    "item": {"item", "driver", "player", "athlete", "candidate", "model", "name", "team"},
    "rank": {"rank", "position", "pos", "place"},
    "ts": {"date", "timestamp", "datetime", "tstamp"},
}


class ColumnNames:
    """Case, spaces, hyphens and underscores do not matter in a name."""

    def __init__(self, settings: Settings) -> None:
        parser = EventParser(settings)
        self._settings = settings
        self._layouts = [(each.fields, each.time_field) for tier in parser.priorities for each in tier]
        if contests := contest_fields(settings.input.fields):
            self._layouts = [(contests, None)]
        self._optional = set(parser.optional.values())
        self._time_field = parser.optional["ts"]

    def fit(self, names: Sequence[str]) -> bool:
        return bool(self._fitting(names))

    def positions(self, place: str, names: Sequence[str]) -> dict[str, int]:
        """For each field that will be looked up, its column. Fails if the columns cannot give events."""
        known = set(map(_normal, names))
        for role, field in self._settings.input.fields.given().items():
            if _normal(field) not in known:
                raise StreamerError(
                    f"{place}: no column {quoted(field)}, which input.fields.{role} names. {listed(names)}"
                )
        fitting = self._fitting(names)
        if not fitting:
            raise StreamerError(how_to_name(place, names))
        times = {self._time_field, *(field for _, field in fitting if field)}
        if self._settings.window.needs_time and known.isdisjoint(map(_normal, times)):
            raise StreamerError(
                f"{place}: a window by time needs each event's time; --set input.fields.ts=COLUMN. {listed(names)}"
            )
        wanted = {"outcome", *times, *self._optional, *(field for fields, _ in fitting for field in fields)}
        positions = {}
        for field in sorted(wanted):
            exact = [column for column, name in enumerate(names) if name == field]
            matches = exact or [column for column, name in enumerate(names) if _normal(name) == _normal(field)]
            if len(matches) > 1:
                raise StreamerError(f"{place}: {len(matches)} columns are called {quoted(field)}; rename all but one")
            if matches:
                positions[field] = matches[0]
        return positions

    def _fitting(self, names: Sequence[str]) -> list[tuple[tuple[str, ...], str | None]]:
        known = set(map(_normal, names))
        return [layout for layout in self._layouts if known.issuperset(map(_normal, layout[0]))]


def _normal(name: str) -> str:
    return _IGNORED.sub("", name.casefold())


def listed(columns: Sequence[str]) -> str:
    more = ", …" if len(columns) > _MOST_LISTED else ""
    return f"Its columns are {', '.join(map(quoted, columns[:_MOST_LISTED]))}{more}."


def how_to_name(source: str, columns: Sequence[str]) -> str:
    """Several lines, with flags that can be pasted."""
    lines = [f"{source}: cannot tell which columns hold the comparison. {listed(columns)}"]
    if guess := _guess(columns[:_MOST_LISTED]):
        lines += ["  Going by their names, this may fit; check it against the data:", f"    {_flags(guess)}"]
    lines.append("  The ways to name columns:")
    for roles in ("winner loser", "a b outcome", "a b score_a score_b", "contest item rank", "ranking"):
        lines.append(f"    {_flags(dict.fromkeys(roles.split(), 'COLUMN'))}")
    return "\n".join(lines)


def _flags(fields: dict[str, str]) -> str:
    return " ".join(f"--set input.fields.{role}={shlex.quote(column)}" for role, column in fields.items())


def _guess(columns: Sequence[str]) -> dict[str, str]:
    words = {column: [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", column)] for column in columns}
    found = {
        role: matches[0]
        for role, known in _WORDS.items()
        if (matches := [column for column in columns if known.intersection(words[column])])
    }
    pairs = [pair for pair in combinations(words, 2) if _are_two_sides(words[pair[0]], words[pair[1]])]
    scores = [pair for pair in pairs if _WORDS["score"].intersection(words[pair[0]])]
    names = [pair for pair in pairs if pair not in scores]
    if names and scores:
        guess = dict(zip(("a", "b", "score_a", "score_b"), names[0] + scores[0], strict=True))
    elif found.keys() >= {"winner", "loser"}:
        guess = {role: found[role] for role in ("winner", "loser")}
    elif names and "outcome" in found:
        guess = {"a": names[0][0], "b": names[0][1], "outcome": found["outcome"]}
    elif found.keys() >= {"contest", "item", "rank"}:
        guess = {role: found[role] for role in ("contest", "item", "rank")}
    elif names:
        guess = {"winner": names[0][0], "loser": names[0][1]}
    else:
        return {}
    return guess | ({"ts": found["ts"]} if "ts" in found else {})


def _are_two_sides(first: list[str], second: list[str]) -> bool:
    differences = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    return len(first) == len(second) and len(differences) == 1 and differences[0] in _SIDES
