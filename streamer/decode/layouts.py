"""Which of a record's fields hold a comparison."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamer.config.settings import FieldNames

Record = Mapping[str, Any]


class _Roles(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    """Each may have several fields. Without required roles, one field of the first must have a value."""


# `Forms` has a method for each, which takes the values of these roles.
FORMS = {
    "result": _Roles(("winner", "loser")),
    "outcome": _Roles(("a", "b", "outcome")),
    "scores": _Roles(("a", "b", "score_a", "score_b")),
    "score": _Roles(("a", "b", "score")),
    "counts": _Roles(("a", "b", "wins_a", "wins_b"), ("ties",)),
    "matrix": _Roles(("a",), ("wins_over",)),
    "ranking": _Roles(("ranking",), ("unranked",)),
    "places": _Roles((), ("places",)),
    "item_ranks": _Roles((), ("item_ranks", "items")),
    "item_points": _Roles((), ("item_points", "items")),
    "best_worst": _Roles(("best",), ("worst", "items")),
    "contest_row": _Roles(("item",)),
}
_WITH_SIDES = ("scores", "score", "counts", "outcome")
# Several forms have these roles, so naming one of them does not choose a form.
_SHARED_ROLES = {"a", "b", "items", "item", "unranked"}
PAIR_FORMS = ("result", *_WITH_SIDES)
# These are read under their own names. The others have an effect only when a setting names them.
USUAL_ROLES = ("board", "ts", "weight")
OPTIONAL_ROLES = (*USUAL_ROLES, "unranked", "id", "neutral", "voter", "undo")


@dataclass(frozen=True)
class Layout:
    form: str
    fields: tuple[str, ...]
    """The record's name for each required role of the form."""
    groups: tuple[tuple[str, ...], ...] = ()
    """The fields of each optional role."""
    lettered: bool = True
    """Whether an outcome of `a` or `b` means a side."""
    time_field: str | None = None
    """Where such logs keep the time, for a record that has no `ts`."""

    @property
    def has_sides(self) -> bool:
        """Whether its first two fields are the same whoever won."""
        return self.form in _WITH_SIDES

    @property
    def all_fields(self) -> tuple[str, ...]:
        return (*self.fields, *(each for group in self.groups for each in group))

    def by_role(self) -> dict[str, tuple[str, ...]]:
        required, optional = FORMS[self.form]
        roles: dict[str, tuple[str, ...]] = {role: (each,) for role, each in zip(required, self.fields, strict=True)}
        return roles | {role: group for role, group in zip(optional, self.groups, strict=True) if group}

    def __str__(self) -> str:
        return " + ".join(self.fields) or f"any of {', '.join(self.groups[0][:3])}"


def _layout(form: str, given: Mapping[str, tuple[str, ...]]) -> Layout:
    """With the fields `given` for each role. A required role, or `unranked`, is otherwise read under its own name."""
    required, optional = FORMS[form]
    fields = [given[role][0] if role in given else role for role in required]
    defaults = {"unranked": ("unranked",)}
    groups = [given.get(role, defaults.get(role, ())) for role in optional]
    return Layout(form, tuple(fields), tuple(groups))


NATIVE_LAYOUTS = [_layout(form, {}) for form in ("result", "outcome", "ranking")]
_WELL_KNOWN = [
    Layout("outcome", ("model_a", "model_b", "winner"), time_field="tstamp"),
    Layout("outcome", ("left", "right", "winner"), lettered=False),
    Layout("outcome", ("a", "b", "winner")),
    Layout("outcome", ("item_a", "item_b", "winner")),
    Layout("outcome", ("player1", "player2", "winner"), lettered=False),
    Layout("outcome", ("team1", "team2", "winner"), lettered=False),
    Layout("outcome", ("home_team", "away_team", "winner"), lettered=False),
    _layout("scores", {}),
    Layout(
        "counts", ("model_a", "model_b", "winner_model_a", "winner_model_b"), (("winner_tie",),), time_field="tstamp"
    ),
    Layout("outcome", ("models.0", "models.1", "type"), lettered=False, time_field="tstamp"),
]


def layout_priorities(names: FieldNames) -> list[list[Layout]]:
    """The layouts to try: the user's, then this project's own, then those of well-known logs.

    The first group with a layout that fits a record decides, and only one of its layouts may fit.
    """
    given = names.given()
    if given.keys() & {"a", "b"} and "winner" in given and not given.keys() & {"loser", "outcome"}:
        # Beside two sides, a winner without a loser says which side won.
        given["outcome"] = given.pop("winner")
    forms = _forms_with_roles(set(given))
    native = [_layout(layout.form, given) for layout in NATIVE_LAYOUTS if layout.form not in forms]
    if not forms:
        return [native, *([layout] for layout in _WELL_KNOWN)]
    # The well-known layouts are left out, since a guess must not stand in for one that the user named and misspelt.
    native = [_layout("outcome", {}) if layout.form == "outcome" else layout for layout in native]
    priorities = [[_layout(form, given) for form in forms], native]
    if "outcome" in forms and "outcome" not in given:
        priorities.append([_layout("outcome", given | {"outcome": ("winner",)})])
    return priorities


def _forms_with_roles(named_roles: set[str]) -> list[str]:
    """The forms that the user asks for by naming the fields of these roles."""
    telling_roles = named_roles - _SHARED_ROLES
    forms = {form for form, roles in FORMS.items() if telling_roles & {*roles.required, *roles.optional}}
    # Of the forms that have a side a, only the first is used. Sides with no other role named have an outcome.
    sided = [form for form in (*_WITH_SIDES, "matrix") if form in forms]
    forms -= set(sided[1:])
    if not sided and named_roles & {"a", "b"}:
        forms.add("outcome")
    return [form for form in FORMS if form in forms]


class ContestFields(NamedTuple):
    keys: tuple[str, ...]
    item: str
    value: str
    has_points: bool
    """Whether `value` holds points, of which more are better, or else a rank."""

    @property
    def all_fields(self) -> tuple[str, ...]:
        return (*self.keys, self.item, self.value)


def contest_fields(names: FieldNames) -> ContestFields | None:
    """None unless the settings ask for one row per item."""
    given = names.given()
    if not given.keys() & {"contest", "item", "rank", "points"}:
        return None
    value = names.points or names.rank or "rank"
    return ContestFields(given.get("contest", ("contest",)), names.item or "item", value, bool(names.points))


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
        if isinstance(value, dict | Mapping):
            value = value.get(step)
        elif isinstance(value, list):
            index = index_in(step)
            if index is None or index >= len(value):
                return None
            value = value[index]
        else:
            return None
    return value


def index_in(step: str) -> int | None:
    """The place in a list that a step of a path names."""
    return int(step) if step.isdecimal() and len(step) < 10 else None
