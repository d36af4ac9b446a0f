"""The ways to write one ranking, each read as items and levels."""

import ast
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Container, Mapping, Sequence
from itertools import groupby, takewhile
from typing import Any

from streamer.config.values import comparable
from streamer.decode.item_names import MeetsOwnAliasError
from streamer.decode.json_values import decode_json
from streamer.decode.values import number_in_text, number_of
from streamer.engine.events import UNRANKED
from streamer.errors import BadEventError
from streamer.text import quoted

Placings = tuple[Sequence[str], Sequence[int]]
# From a value and its field's name to an item, or to None for what only stands in for one.
ItemReader = Callable[[object, str], str | None]

# An item's sort key is its rank, or its points with the sign turned, or one of these.
LAST, LEFT_OUT = math.inf, math.nan

# In the order in which they are tried, since a name may hold a later one.
SEPARATORS = (">", "≻", "→", ";", "|", "\n", ",")
# 3, 3.5, 3rd and 3., P3 and #3, shared places as T3, =3 or 3=, and a form's labels, as in "1 (best)" or "2nd choice".
_RANK = re.compile(
    r"(?:[=#p]|t-?|(?:rank|choice|place) ?#?)?(\d{1,15}(?:[.,]\d\d?)?)(?:st|nd|rd|th|[.=])?"
    r"(?: (?:choice|place|preference)| ?\([a-z ]+\)| ?[-:=] ?[a-z][a-z ]+)?",
    re.ASCII | re.IGNORECASE,
)
ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_NO_VALUE = {"", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_NAME_KEYS, _RANK_KEYS = (
    ("item", "name", "value", "model", "label", "id"),
    ("rank", "position", "place", "pos", "placing", "placement", "finish", "order"),
)
_NUMBERS = {"score", "points", "rating", "votes"}
_ROLE_WORD = r"(?:ranks?|ranking|scores?|points|pts|place|position)"


def rank_of(said: object, field: str, not_ranked: Collection[str]) -> float:
    """Nothing, a word without digits and a value in `not_ranked` are unranked."""
    if said is None or said != said or (not_ranked and comparable(said) in not_ranked):
        return LAST
    if not isinstance(said, str):
        if (rank := number_of(said, field, from_text=False)) >= 0:
            return rank
    elif not any(map(str.isnumeric, said)):
        word = said.lower().removesuffix(" choice").removesuffix(" place")
        return ORDINALS.index(word) + 1.0 if word in ORDINALS else LAST
    elif match := _RANK.fullmatch(said.strip()):
        return float(match[1].replace(",", "."))
    raise BadEventError(
        "number", f"{field} must be a place such as 3, or a word such as DQ, not {quoted(said)}; see input.not_ranked"
    )


def is_no_value(said: object) -> bool:
    return said is None or said != said or (isinstance(said, str) and said.lower() in _NO_VALUE)


def points_key(said: object, field: str, not_ranked: Collection[str], decimal_mark: str | None) -> float:
    """An item without a value was not measured. One with a word, such as DNF, took part and failed."""
    if not_ranked and said is not None and comparable(said) in not_ranked:
        return LAST
    if is_no_value(said):
        return LEFT_OUT
    if isinstance(said, str):
        if not any(map(str.isnumeric, said)):
            return LAST
        if (number := number_in_text(said.removesuffix("%").strip(), field, decimal_mark)) is not None:
            said = number
    return -number_of(said, field, from_text=False)


def by_keys(
    items: Sequence[object], keys: Sequence[float], item_of: ItemReader, longest: int, merged: Container[str] = ()
) -> Placings:
    """The lowest key is best. Equal keys tie, and are listed by name."""
    named = ((key, item_of(item, "an item")) for item, key in zip(items, keys, strict=True) if key == key)
    placed = sorted((key, name) for key, name in named if name is not None)
    levels: list[int] = []
    for level, (key, tied) in enumerate(groupby(placed, key=lambda each: each[0])):
        levels += [UNRANKED if key == LAST else level for _ in tied]
    return _checked([name for _, name in placed], levels, longest, merged)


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
            if (name := item_of(item, "an item of the ranking")) is not None:
                items.append(name)
                levels.append(level)
        if len(items) > longest:
            # The rest is only counted, for the message.
            rest = sum(len(each) if isinstance(each, (list, tuple)) else 1 for each in ranking[level + 1 :])
            raise _too_long(len(items) + rest + len(unranked or ()), longest)
    for item in unranked or ():
        if (name := item_of(item, "an unranked item")) is not None:
            items.append(name)
            levels.append(UNRANKED)
    return _checked(items, levels, longest, merged)


def _checked(items: list[str], levels: list[int], longest: int, merged: Container[str]) -> Placings:
    """`merged` are the items that have several names."""
    if len(items) > longest:
        raise _too_long(len(items), longest)
    if len(set(items)) < len(items):
        repeated = Counter(items).most_common(1)[0][0]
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
        # Places that count from 0 end one sooner.
        last = len(value) - (0 in value.values())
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
        try:
            if "\\" not in cell and not re.search(r"""['"]\s+['"]""", cell):
                return ast.literal_eval(cell)
        except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            pass
        raise error from None


def _split(cell: str, separator: str | None) -> object:
    mark = separator or next((each for each in SEPARATORS if each in cell), None)
    if mark is None and " = " not in cell:
        return cell
    tie = r"[=~]" if mark in SEPARATORS[:3] else " = "
    places = ([name.strip() for name in re.split(tie, place) if name.strip()] for place in cell.split(mark or ">"))
    return [tied for tied in places if tied]


def _objects_in_order(objects: list[Mapping[str, Any]]) -> object:
    given, objects = objects, [{str(key).lower(): value for key, value in each.items()} for each in objects]
    name = next((key for key in _NAME_KEYS if all(key in each for each in objects)), None)
    rank = next((key for key in _RANK_KEYS if any(key in each for each in objects)), None)
    # Without ranks, a number in each may say more than their order does.
    if name is None or (rank is None and any(_NUMBERS.intersection(each) for each in objects)):
        return given
    if rank is None:
        return [each[name] for each in objects]
    ranks = [(rank_of(each.get(rank), rank, ()), each[name]) for each in objects]
    return _in_order([each for each in ranks if each[0] != LAST])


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
    start, end = _shared_start(headings), _shared_start([each[::-1] for each in headings])[::-1]
    before = re.match(rf".*(?: - |[:?] |\?-)|(?:\w+\.)*{_ROLE_WORD}[ _.]", start, re.IGNORECASE | re.DOTALL)
    after = re.search(rf"[ _.]{_ROLE_WORD}$", end, re.IGNORECASE)
    first, last = len(before[0]) if before else 0, -len(after[0]) if after else None
    if "[" in start and end.endswith("]"):
        first, last = start.rindex("[") + 1, -1
    items = [each[first:last].strip() for each in headings]
    return items if all(items) else list(headings)


def _shared_start(texts: Sequence[str]) -> str:
    return "".join(column[0] for column in takewhile(lambda each: len(set(each)) == 1, zip(*texts, strict=False)))
