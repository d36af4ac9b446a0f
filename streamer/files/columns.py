"""Matching a table's column names to the fields that the parser looks up."""

import re
from collections.abc import Sequence

from streamer.config.settings import Settings
from streamer.engine.decode.layouts import contest_fields
from streamer.engine.decode.parser import EventParser
from streamer.errors import StreamerError
from streamer.files.advice import how_to_name, listed
from streamer.text import quoted

_IGNORED = re.compile(r"[\s_-]+")


class Columns:
    """Case, spaces, hyphens and underscores do not matter in a name."""

    def __init__(self, settings: Settings) -> None:
        parser = EventParser(settings)
        self._settings = settings
        self._layouts = [(each.fields, each.time_field) for tier in parser.tiers for each in tier]
        if contests := contest_fields(settings.input.fields):
            self._layouts = [(contests, None)]
        self._optional = {field for role, field in parser.optional.items() if role != "id" or settings.input.fields.id}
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
