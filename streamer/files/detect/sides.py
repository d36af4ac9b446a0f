"""Columns that come in twos, such as HomeTeam and AwayTeam, or score1 and score2."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from streamer.files.detect import words as known
from streamer.files.detect.sample import Sample
from streamer.files.detect.words import words

# For each kind of pair, the words that mark its first column and those that mark its second. "" is no word at all.
MARKS = {
    "winner": ({"winner", "winning", "w", "win"}, {"loser", "losing", "l", "lose", "loss"}),
    "chosen": ({"chosen", "preferred", "accepted", "better", "won"}, {"rejected", "other", "worse", "lost"}),
    "home": ({"home", "h", "host"}, {"away", "a", "visitor", "visiting", "road", "guest", "v"}),
    "white": ({"white", "w"}, {"black", "b"}),
    "letter": ({"a"}, {"b"}),
    "left": ({"left"}, {"right"}),
    "number": ({"1", "one", "first"}, {"2", "two", "second"}),
    "index": ({"0"}, {"1"}),
    "red": ({"red", "r"}, {"blue", "b"}),
    "axis": ({"x"}, {"y"}),
    "opponent": (
        {"", "team", "tm", "player", "school", "for"},
        {"opponent", "opp", "opposition", "against", "sibling"},
    ),
}
DECIDED = ("winner", "chosen")

_NAMING = known.FILLERS.union(
    known.ITEMS,
    ("models", "teams", "players", "sides", "states", "user", "neutral", "abbr"),
    # What the two may be nested in.
    ("game", "match", "battle", "event", "payload", "meta"),
)
_LONGEST_NAME = 60


class ColumnPair(NamedTuple):
    first: str
    second: str
    kind: str
    """A key of `MARKS`."""
    stem: tuple[str, ...]
    """The words that they share."""

    @property
    def columns(self) -> tuple[str, str]:
        return self.first, self.second


class _Grade(NamedTuple):
    """How much a pair looks like two columns of items. The earlier fields matter more."""

    is_plainly_named: bool
    names_recur: bool
    is_text: bool
    brevity: int


def pairs_in(sample: Sample) -> list[ColumnPair]:
    words_of = {path: words(path) for path in sample.paths}
    found = []
    for kind, (first_marks, second_marks) in MARKS.items():
        firsts = _by_stem(words_of, first_marks)
        for stem, seconds in _by_stem(words_of, second_marks).items():
            found += [ColumnPair(one, other, kind, stem) for one in firsts[stem] for other in seconds if one != other]
    return found


def _by_stem(words_of: dict[str, list[str]], marks: set[str]) -> defaultdict[tuple[str, ...], list[str]]:
    """The columns that have one of these marks, by the rest of their words."""
    columns: defaultdict[tuple[str, ...], list[str]] = defaultdict(list)
    for path, own in words_of.items():
        for at, word in enumerate(own):
            if word in marks:
                columns[*own[:at], *own[at + 1 :]].append(path)
        if "" in marks:
            columns[tuple(own)].append(path)
    return columns


def pairs_of(sample: Sample, columns: Iterable[str]) -> list[ColumnPair]:
    """The ways in which two columns, in either order, make a pair."""
    wanted = set(columns)
    return [pair for pair in pairs_in(sample) if set(pair.columns) == wanted]


def kinds_of(sample: Sample, columns: Iterable[str]) -> set[str]:
    return {pair.kind for pair in pairs_of(sample, columns)}


def item_pairs(sample: Sample) -> list[ColumnPair]:
    """The pairs whose values could be two items that met, the likeliest first."""
    pairs = pairs_in(sample)
    grades = {pair: _grade(sample, pair) for pair in pairs}
    return sorted(filter(grades.get, pairs), key=lambda pair: grades[pair] or (), reverse=True)


def is_plainly_named(pair: ColumnPair) -> bool:
    return _NAMING.issuperset(pair.stem)


def _grade(sample: Sample, pair: ColumnPair) -> _Grade | None:
    rows = [(_unwrapped(one), _unwrapped(other)) for one, other in sample.rows(pair.columns)]
    rows = [row for row in rows if None not in row]
    names = [name for row in rows for name in row]
    if not rows or not all(type(name) in (str, int) for name in names) or known.PROSE.intersection(pair.stem):
        return None
    texts, numeric = list(map(str, names)), sample.is_numeric(pair.first)
    recur = len(set(texts)) < len(texts) * (0.7 if len(rows) > 20 else 1)
    if median(map(len, texts)) > _LONGEST_NAME or sum(one == other for one, other in rows) > len(rows) / 20:
        return None
    if numeric and not all(text.removesuffix(".0").isdigit() for text in texts):
        return None
    if not is_plainly_named(pair) and (numeric or not recur):
        return None
    if pair.kind == "chosen" and not recur and any(" " in text for text in texts):
        return None
    return _Grade(is_plainly_named(pair), recur, is_text=not numeric, brevity=-len(pair.stem))


def _unwrapped(value: object) -> object:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def are_teams(pairs: list[ColumnPair]) -> bool:
    """Whether each side has several columns of items, as winner1 and winner2 are."""
    marks = {word for kind in ("winner", "home", "letter", "number") for side in MARKS[kind] for word in side}

    def are_partners(pair: ColumnPair, other: ColumnPair) -> bool:
        if other.kind != pair.kind or len(other.stem) != len(pair.stem):
            return False
        differing = [{own, theirs} for own, theirs in zip(pair.stem, other.stem, strict=True) if own != theirs]
        return len(differing) == 1 and differing[0] <= marks and set(pair.stem) <= _NAMING | marks

    return not any(map(is_plainly_named, pairs)) and any(are_partners(pair, other) for pair in pairs for other in pairs)


def numbers_for(sample: Sample, sides: tuple[str, str], wanted: frozenset[str]) -> tuple[str, str] | None:
    """The two numeric columns that belong to these sides, and whose names have nothing but a `wanted` word."""
    if not set(sides) <= set(sample.paths):
        return None
    side_pairs, place = pairs_of(sample, sides), sample.paths.index
    found: dict[tuple[bool, int], tuple[str, str]] = {}
    for pair in pairs_in(sample):
        stem = set(pair.stem)
        is_named = (stem & wanted or (pair.kind == "opponent" and not stem)) and stem <= wanted | _NAMING
        if not is_named or pair.first in sides or not all(map(sample.is_numeric, pair.columns)):
            continue
        for own in side_pairs:
            # score1 and score2 go with Home and Away only if both pairs stand in that order.
            in_order = place(own.first) < place(own.second) and place(pair.first) < place(pair.second)
            by_place = in_order and {pair.kind, own.kind} & {"number", "index"} and pair.kind not in DECIDED
            if pair.kind == own.kind or by_place:
                distance = pair.kind != own.kind, len(stem)
                found.setdefault(distance, pair.columns if own.first == sides[0] else (pair.second, pair.first))
    return found[min(found)] if found else _numbers_after(sample, sides, wanted)


def _numbers_after(sample: Sample, sides: tuple[str, str], wanted: frozenset[str]) -> tuple[str, str] | None:
    """Each side may be followed by its score, under one name for both."""
    if sample.paths[-1] in sides:
        return None
    first, second = (sample.paths[sample.paths.index(side) + 1] for side in sides)
    name, other_name = (
        [word for word in words(sample.columns.heading(path)) if not word.isdigit()] for path in (first, second)
    )
    is_named = name and name == other_name and wanted.issuperset(name)
    return (first, second) if is_named and sample.is_numeric(first) and sample.is_numeric(second) else None
