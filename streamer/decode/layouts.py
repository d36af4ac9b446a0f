"""Which of a record's fields hold a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from streamer.config.settings import FieldNames

Form = Literal["result", "outcome", "scores", "ranking"]
Record = Mapping[str, Any]

_ROLES: dict[Form, tuple[str, ...]] = {
    "result": ("winner", "loser"),
    "outcome": ("a", "b", "outcome"),
    "scores": ("a", "b", "score_a", "score_b"),
    "ranking": ("ranking",),
}
OPTIONAL_ROLES = ("board", "ts", "weight", "unranked", "id", "neutral")
_CONTEST_ROLES = ("contest", "item", "rank")


@dataclass(frozen=True)
class Layout:
    form: Form
    fields: tuple[str, ...]
    """The record's name for each role of the form."""
    lettered: bool = True
    """Whether an outcome of `a` or `b` means a side."""
    time_field: str | None = None
    """Where such logs keep the time, for a record that has no `ts`."""

    @property
    def is_native(self) -> bool:
        return self.fields == _ROLES[self.form]

    @property
    def has_sides(self) -> bool:
        """Whether its first two fields are the same whoever won."""
        return self.form in ("outcome", "scores")

    def __str__(self) -> str:
        return " + ".join(self.fields)


NATIVE_LAYOUTS = [Layout(form, _ROLES[form]) for form in ("result", "outcome", "ranking")]
_WELL_KNOWN = [
    Layout("outcome", ("model_a", "model_b", "winner"), time_field="tstamp"),
    Layout("outcome", ("left", "right", "winner"), lettered=False),
    Layout("outcome", ("a", "b", "winner")),
    Layout("outcome", ("item_a", "item_b", "winner")),
    Layout("outcome", ("player1", "player2", "winner"), lettered=False),
    Layout("outcome", ("team1", "team2", "winner"), lettered=False),
    Layout("outcome", ("home_team", "away_team", "winner"), lettered=False),
    Layout("scores", _ROLES["scores"]),
]


def layout_priorities(names: FieldNames) -> list[list[Layout]]:
    """The layouts to try: the user's, then this project's own, then those of well-known logs.

    The first group with a layout that fits a record decides, and only one of its layouts may fit.
    """
    given = names.given()
    if given.keys() & {"a", "b"} and "winner" in given and not given.keys() & {"loser", "outcome"}:
        given["outcome"] = given.pop("winner")
    scored = "score_a" in given or "score_b" in given
    chosen = [
        Layout(form, tuple(given.get(role, role) for role in roles))
        for form, roles in _ROLES.items()
        if given.keys() & roles and form != ("outcome" if scored else "scores")
    ]
    if chosen:
        # A guess must not stand in for a layout that the user named and misspelt.
        forms = {layout.form for layout in chosen}
        priorities = [chosen, [layout for layout in NATIVE_LAYOUTS if layout.form not in forms]]
        if "outcome" in forms and "outcome" not in given:
            priorities.append([Layout("outcome", (given.get("a", "a"), given.get("b", "b"), "winner"))])
        return priorities
    return [NATIVE_LAYOUTS, *([layout] for layout in _WELL_KNOWN)]


def contest_fields(names: FieldNames) -> tuple[str, ...]:
    """The fields for contest, item and rank, if the settings ask for one row per item."""
    given = names.given()
    return tuple(given.get(role, role) for role in _CONTEST_ROLES) if given.keys() & _CONTEST_ROLES else ()


def lookup(record: Record, field: str) -> Any:
    """A field by its name or dotted path, or None.

    >>> lookup({"vote": {"sides": ["x", "y"]}}, "vote.sides.1")
    'y'
    """
    value = record.get(field)
    if value is not None or "." not in field:
        return value
    value = record
    for step in field.split("."):
        if isinstance(value, Mapping):
            value = value.get(step)
        elif isinstance(value, list) and step.isdecimal() and len(step) < 10 and int(step) < len(value):
            value = value[int(step)]
        else:
            return None
    return value
