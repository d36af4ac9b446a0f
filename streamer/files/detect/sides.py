"""Columns that come in twos, such as HomeTeam and AwayTeam, or score1 and score2."""

from collections import defaultdict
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


class Pair(NamedTuple):
    first: str
    second: str
    kind: str
    stem: tuple[str, ...]
    """The words that they share."""


def pairs_in(sample: Sample) -> list[Pair]:
    found = []
    for kind, marks in MARKS.items():
        sides: tuple[defaultdict[tuple[str, ...], list[str]], ...] = defaultdict(list), defaultdict(list)
        for path in sample.paths:
            own = words(path)
            for side, side_marks in zip(sides, marks, strict=True):
                for at in (at for at, word in enumerate(own) if word in side_marks):
                    side[*own[:at], *own[at + 1 :]].append(path)
                if "" in side_marks:
                    side[tuple(own)].append(path)
        for stem, seconds in sides[1].items():
            found += [
                Pair(first, second, kind, stem) for first in sides[0][stem] for second in seconds if first != second
            ]
    return found


def item_pairs(sample: Sample) -> list[Pair]:
    """The pairs whose values could be two items that met, the likeliest first."""
    graded = [(grade, pair) for pair in pairs_in(sample) if (grade := _grade(sample, pair))]
    return [pair for _, pair in sorted(graded, key=lambda each: each[0], reverse=True)]


def is_plainly_named(pair: Pair) -> bool:
    return _NAMING.issuperset(pair.stem)


def _grade(sample: Sample, pair: Pair) -> tuple[bool, bool, bool, int] | None:
    rows = [(_alone(one), _alone(other)) for one, other in zip(*map(sample.values, pair[:2]), strict=True)]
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
    return is_plainly_named(pair), recur, not numeric, -len(pair.stem)


def _alone(value: object) -> object:
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def are_teams(pairs: list[Pair]) -> bool:
    """Whether each side has several columns of items, as winner1 and winner2 are."""
    marks = {word for kind in ("winner", "home", "letter", "number") for side in MARKS[kind] for word in side}

    def is_doubled(pair: Pair) -> bool:
        for other in pairs:
            if other.kind == pair.kind and len(other.stem) == len(pair.stem):
                differing = [each for each in zip(pair.stem, other.stem, strict=True) if each[0] != each[1]]
                if (
                    len(differing) == 1
                    and marks.issuperset(differing[0])
                    and _NAMING.issuperset(set(pair.stem) - marks)
                ):
                    return True
        return False

    return any(map(is_doubled, pairs)) and not any(is_plainly_named(pair) for pair in pairs)


def numbers_for(sample: Sample, sides: tuple[str, str], wanted: frozenset[str]) -> tuple[str, str] | None:
    """The two numeric columns that belong to these sides, and whose names have nothing but a `wanted` word."""
    pairs, order = pairs_in(sample), {path: place for place, path in enumerate(sample.paths)}
    if not all(side in order for side in sides):
        return None
    found = []
    for pair in pairs:
        stem = set(pair.stem)
        is_named = stem & wanted or (pair.kind == "opponent" and not stem)
        if not (is_named and stem <= wanted | _NAMING and all(map(sample.is_numeric, pair[:2]))) or pair.first in sides:
            continue
        for own in (each for each in pairs if {each.first, each.second} == set(sides)):
            # Numbers can stand for other marks only where the columns' order says which is which.
            in_order = all(order[each.first] < order[each.second] for each in (own, pair))
            by_place = {pair.kind, own.kind} & {"number", "index"} and in_order
            if pair.kind == own.kind or (by_place and pair.kind not in DECIDED):
                found.append((pair.kind != own.kind, len(stem), pair[:2] if own.first == sides[0] else pair[1::-1]))
    if found:
        first, second = min(found, key=lambda each: each[:2])[2]
        return first, second
    # Each side may be followed by its score, under one name for both.
    following = [sample.paths[at] for side in sides if (at := order[side] + 1) < len(order)]
    names = [[word for word in words(sample.columns.heading(each)) if not word.isdigit()] for each in following]
    if len(names) == 2 and names[0] == names[1] and wanted.issuperset(names[0] or [""]):
        return (following[0], following[1]) if all(map(sample.is_numeric, following)) else None
    return None
