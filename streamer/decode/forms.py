"""Reading each form of comparison as items and levels."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from streamer.decode.layouts import Layout
from streamer.decode.values import name_of, number_of
from streamer.engine.events import UNRANKED
from streamer.errors import BadEventError
from streamer.text import quoted

Placings = tuple[Sequence[str], Sequence[int]]

WON, TIED = (0, 1), (0, 0)
TIE_WORDS = ("tie", "tie (bothbad)", "both_bad", "draw")


def read_pair(layout: Layout, values: Sequence[Any], *, from_text: bool, decimal_mark: str | None = None) -> Placings:
    first, second = name_of(values[0], layout.fields[0]), name_of(values[1], layout.fields[1])
    if first == second:
        raise BadEventError("self_match", f"{quoted(first)} is compared with itself")
    if layout.form == "result":
        lead = 1.0
    elif layout.form == "scores":
        lead = number_of(values[2], layout.fields[2], from_text=from_text, decimal_mark=decimal_mark)
        lead -= number_of(values[3], layout.fields[3], from_text=from_text, decimal_mark=decimal_mark)
    else:
        lead = _lead(layout, first, second, values[2], from_text=from_text)
    return ((second, first) if lead < 0 else (first, second)), (WON if lead else TIED)


def _lead(layout: Layout, first: str, second: str, outcome: object, *, from_text: bool) -> int:
    """1 if the first item won, -1 if the second did, 0 for a tie."""
    first_field, second_field, field = layout.fields
    said = name_of(outcome, field)
    word = " ".join(said.lower().split()) if from_text or not layout.is_native else said
    sides = {"a": 1, "b": -1, "tie": 0}
    if layout.is_native:
        if word in sides:
            return sides[word]
        raise BadEventError("outcome", f"outcome must be 'a', 'b' or 'tie', not {quoted(outcome)}")

    if not layout.lettered:
        sides = {}
    sides |= dict.fromkeys(TIE_WORDS, 0) | {first_field.lower(): 1, second_field.lower(): -1}
    by_side, by_name = sides.get(word), {first: 1, second: -1}.get(said)
    if by_side is not None and by_name is not None and by_side != by_name:
        raise BadEventError(
            "outcome", f"{field} {quoted(said)} could be a side, a tie or an item's name, which disagree"
        )
    lead = by_name if by_side is None else by_side
    if lead is None:
        raise BadEventError(
            "outcome",
            f"{field} must be {quoted(first_field)}, {quoted(second_field)}, 'tie' or the winner's name, "
            f"not {quoted(outcome)}",
        )
    return lead


def read_ranking(ranking: object, unranked: object, longest: int) -> Placings:
    if not isinstance(ranking, list | tuple):
        raise BadEventError("type", f"ranking must be a list, best first, not {quoted(ranking)}")
    if not isinstance(unranked, list | tuple | None):
        raise BadEventError("type", f"unranked must be a list, not {quoted(unranked)}")
    if not ranking:
        raise BadEventError("ranking", "ranking is empty")
    items: list[str] = []
    levels: list[int] = []
    for level, entry in enumerate(ranking):
        tied = entry if isinstance(entry, list | tuple) else (entry,)
        if not tied:
            raise BadEventError("ranking", f"place {level + 1} of the ranking is an empty list")
        for item in tied:
            items.append(name_of(item, "an item of the ranking"))
            levels.append(level)
    for item in unranked or ():
        items.append(name_of(item, "an unranked item"))
        levels.append(UNRANKED)
    if len(items) > longest:
        raise BadEventError("limit", f"the ranking names {len(items):,} items; limits.ranking_length is {longest:,}")
    if len(set(items)) < len(items):
        repeated = Counter(items).most_common(1)[0][0]
        raise BadEventError("repeated_item", f"{quoted(repeated)} appears more than once in the ranking")
    return items, levels
