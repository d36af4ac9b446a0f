"""The ways to write one ranking, each read as items and levels."""

import ast
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from os.path import commonprefix
from typing import Any

from streamer.config.values import comparable
from streamer.decode.item_names import MeetsOwnAliasError
from streamer.decode.json_values import decode_json
from streamer.decode.values import number_in_text, number_of
from streamer.engine.events import UNRANKED
from streamer.errors import BadEventError
from streamer.text import quoted

# Items, best first, and the level of each.
Placings = tuple[Sequence[str], Sequence[int]]
# From a value and its field's name to an item, or to None for what only stands in for one.
ItemReader = Callable[[object, str], str | None]

# An item's sort key is its rank, or its points with the sign turned, or one of these.
LAST, LEFT_OUT = math.inf, math.nan

# In the order in which they are tried, since a name may hold a later one.
SEPARATORS = (">", "≻", "→", ";", "|", "\n", ",")
_ARROWS = SEPARATORS[:3]
# 3, 3.5, 3rd and 3., P3 and #3, shared places as T3, =3 or 3=, and a form's labels, as in "1 (best)" or "2nd choice".
# Also 3.00E+00, as a spreadsheet's scientific format and numpy's savetxt write it.
_RANK = re.compile(
    r"(?:[=#p]|t-?|(?:rank|choice|place) ?#?)?(\d{1,15}(?:[.,]\d\d?)?|\d(?:[.,]\d+)?e\+\d\d)(?:st|nd|rd|th|[.=])?"
    r"(?: (?:choice|place|preference)| ?\([a-z ]+\)| ?[-:=] ?[a-z][a-z ]+)?",
    re.ASCII | re.IGNORECASE,
)
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_NO_VALUE = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
# In a ranking that is a list of objects.
_NAME_KEYS = ("item", "name", "value", "model", "label", "id")
_RANK_KEYS = ("rank", "position", "place", "pos", "placing", "placement", "finish", "order")
_POINTS_KEYS = {"score", "points", "rating", "votes"}
_ROLE_WORD = r"(?:ranks?|ranking|scores?|points|pts|place|position)"


def rank_of(value: object, field: str, not_ranked: Collection[str]) -> float:
    """Nothing, a word without digits and a value in `not_ranked` are unranked."""
    if is_missing(value) or (not_ranked and comparable(value) in not_ranked):
        return LAST
    if not isinstance(value, str):
        rank = number_of(value, field, from_text=False)
        if rank >= 0:
            return rank
    elif not any(map(str.isnumeric, value)):
        word = value.lower().removesuffix(" choice").removesuffix(" place")
        return ORDINALS.index(word) + 1.0 if word in ORDINALS else LAST
    else:
        match = _RANK.fullmatch(value.strip())
        if match:
            return float(match[1].replace(",", "."))
    raise BadEventError(
        "number", f"{field} must be a place such as 3, or a word such as DQ, not {quoted(value)}; see input.not_ranked"
    )


def is_missing(value: object) -> bool:
    """None or NaN, which alone differs from itself."""
    return value is None or value != value


def is_no_value(value: object) -> bool:
    return is_missing(value) or (isinstance(value, str) and value.lower() in _NO_VALUE)


def points_key(value: object, field: str, not_ranked: Collection[str], decimal_mark: str | None) -> float:
    """An item without a value was not measured. One with a word, such as DNF, took part and failed."""
    if not_ranked and value is not None and comparable(value) in not_ranked:
        return LAST
    if is_no_value(value):
        return LEFT_OUT
    if isinstance(value, str):
        if not any(map(str.isnumeric, value)):
            return LAST
        number = number_in_text(value.removesuffix("%").strip(), field, decimal_mark)
        if number is not None:
            value = number
    return -number_of(value, field, from_text=False)


def by_keys(names: Sequence[str | None], keys: Sequence[float], longest: int, merged: Container[str]) -> Placings:
    """The lowest key is best. Equal keys tie, and are listed by name."""
    placed = sorted((key, name) for key, name in zip(keys, names, strict=True) if name and not math.isnan(key))
    level_of = {key: level for level, key in enumerate(dict(placed))} | {LAST: UNRANKED}
    return _checked([name for _, name in placed], [level_of[key] for key, _ in placed], longest, merged)


def by_list(
    ranking: object, unranked: object, item_of: ItemReader, longest: int, merged: Container[str] = ()
) -> Placings:
    if not isinstance(ranking, list | tuple):
        raise BadEventError("type", f"ranking must be a list, best first, not {quoted(ranking)}")
    if not isinstance(unranked, list | tuple | None):
        raise BadEventError("type", f"unranked must be a list, not {quoted(unranked)}")
    if not ranking:
        raise BadEventError("ranking", "ranking is empty")
    items: list[str] = []
    levels: list[int] = []
    for level, entry in enumerate(ranking):
        tied = entry if isinstance(entry, (list, tuple)) else (entry,)
        if not tied:
            raise BadEventError("ranking", f"place {level + 1} of the ranking is an empty list")
        for item in tied:
            name = item_of(item, "an item of the ranking")
            if name is not None:
                items.append(name)
                levels.append(level)
        if len(items) > longest:
            # The rest is only counted, for the message.
            rest = sum(len(each) if isinstance(each, (list, tuple)) else 1 for each in ranking[level + 1 :])
            raise _too_long(len(items) + rest + len(unranked or ()), longest)
    for item in unranked or ():
        name = item_of(item, "an unranked item")
        if name is not None:
            items.append(name)
            levels.append(UNRANKED)
    return _checked(items, levels, longest, merged)


def _checked(items: list[str], levels: list[int], longest: int, merged: Container[str]) -> Placings:
    """`merged` are the items that have several names."""
    if len(items) > longest:
        raise _too_long(len(items), longest)
    if len(set(items)) < len(items):
        [(repeated, _)] = Counter(items).most_common(1)
        if repeated in merged:
            raise MeetsOwnAliasError(repeated)
        raise BadEventError("repeated_item", f"{quoted(repeated)} appears more than once in the ranking")
    return items, levels


def _too_long(count: int, longest: int) -> BadEventError:
    return BadEventError("limit", f"the ranking names {count:,} items; limits.ranking_length is {longest:,}")


def as_list(value: object, separator: str | None, *, from_text: bool) -> object:
    """A ranking that is written as text or as objects, as a list. Anything else stays as it is.

    >>> [as_list(each, None, from_text=True) for each in ("x > y = z", "x;y;", "['x', 'y']", {"y": 2, "x": 1})]
    [[['x'], ['y', 'z']], [['x'], ['y']], ['x', 'y'], [['x'], ['y']]]
    """
    if isinstance(value, str):
        if not (from_text and value.startswith(("[", "{"))):
            return _split(value, separator)
        value = literal_in(value)
    if isinstance(value, list):
        return _objects_in_order(value) if value and all(type(each) is dict for each in value) else value
    if isinstance(value, Mapping) and value:
        last = len(value) - 1 if 0 in value.values() else len(value)
        if not all(type(rank) is int and 0 <= rank <= last for rank in value.values()):
            raise BadEventError(
                "type",
                f"ranking must give places from 1, not {quoted(value)}; for points, see input.fields.item_points",
            )
        return _in_order([(rank, item) for item, rank in value.items()])
    return value


def literal_in(cell: str) -> Any:
    """A list or an object in a table's cell, as JSON or as pandas writes it."""
    try:
        return decode_json(cell)
    except BadEventError as error:
        # Python would join strings with no comma between them, as numpy prints them, and warn of an unknown escape.
        if "\\" not in cell and not re.search(r"""['"]\s+['"]""", cell):
            with suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
                return ast.literal_eval(cell)
        raise error from None


def _split(cell: str, separator: str | None) -> object:
    """Text such as "x > y = z" as a list of ties. Text with no separator and no tie stays as it is."""
    separator = separator or next((each for each in SEPARATORS if each in cell), None)
    if separator is None and " = " not in cell:
        return cell
    tie = r"[=~]" if separator in _ARROWS else " = "
    ranking = []
    for place in cell.split(separator or ">"):
        tied = [name.strip() for name in re.split(tie, place) if name.strip()]
        if tied:
            ranking.append(tied)
    return ranking


def _objects_in_order(given: list[Mapping[str, Any]]) -> object:
    """The names in objects such as {"item": "x", "rank": 2}. Objects of another kind stay as they are."""
    objects = [{str(key).lower(): value for key, value in each.items()} for each in given]
    name_key = next((key for key in _NAME_KEYS if all(key in each for each in objects)), None)
    rank_key = next((key for key in _RANK_KEYS if any(key in each for each in objects)), None)
    if name_key is None:
        return given
    if rank_key is None:
        # Points may disagree with the order of the list, so such objects are left to be rejected.
        has_points = any(_POINTS_KEYS.intersection(each) for each in objects)
        return given if has_points else [each[name_key] for each in objects]
    ranks = [(rank_of(each.get(rank_key), rank_key, ()), each[name_key]) for each in objects]
    return _in_order([(rank, name) for rank, name in ranks if rank != LAST])


def _in_order(ranks: list[tuple[float, Any]]) -> list[list[Any]]:
    ordered = sorted(ranks, key=lambda each: each[0])
    return [[item for _, item in tied] for _, tied in groupby(ordered, key=lambda each: each[0])]


def items_in_headings(headings: Sequence[str]) -> list[str]:
    """The items of a column each, without the question that their headings share.

    >>> items_in_headings(["Rank these [tea]", "Rank these [water]"]), items_in_headings(["gpt-4", "gpt-5"])
    (['tea', 'water'], ['gpt-4', 'gpt-5'])
    >>> items_in_headings(["Q1 - tea", "Q1 - water"]), items_in_headings(["tea_rank", "water_rank"])
    (['tea', 'water'], ['tea', 'water'])
    """
    if len(headings) < 2:
        return list(headings)
    prefix = commonprefix(headings)  # noqa: RUF071 - these are texts, not paths
    suffix = commonprefix([each[::-1] for each in headings])[::-1]  # noqa: RUF071
    if "[" in prefix and suffix.endswith("]"):
        item_part = slice(prefix.rindex("[") + 1, -1)
    else:
        before = re.match(rf".*(?: - |[:?] |\?-)|(?:\w+\.)*{_ROLE_WORD}[ _.]", prefix, re.IGNORECASE | re.DOTALL)
        after = re.search(rf"[ _.]{_ROLE_WORD}$", suffix, re.IGNORECASE)
        item_part = slice(len(before[0]) if before else 0, -len(after[0]) if after else None)
    items = [each[item_part].strip() for each in headings]
    return items if all(items) else list(headings)
