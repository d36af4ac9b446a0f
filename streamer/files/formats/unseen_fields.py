"""A field that records may lack would, if it is misspelt in the settings, pass for absent."""

import logging
from collections.abc import Callable

from streamer.advisory import advisory
from streamer.config.settings import FieldNames
from streamer.decode.layouts import OPTIONAL_ROLES
from streamer.text import quoted

logger = logging.getLogger(__name__)

_MAY_LACK = (*OPTIONAL_ROLES, "ties", "worst", "places", "items", "item_ranks", "item_points", "wins_over")


class UnseenFields:
    def __init__(self, names: FieldNames) -> None:
        given = names.given()
        self._roles = {field: role for role in _MAY_LACK for field in given.get(role, ())}
        self.has_looked = False

    @advisory("fields that no event has")
    def look(self, occurs: Callable[[str], bool]) -> None:
        """`occurs` tells whether any of some records has a field."""
        self._roles = {field: role for field, role in self._roles.items() if not occurs(field)}
        self.has_looked = True

    def warn(self, source: str) -> None:
        if not self.has_looked:
            return
        for field, role in self._roles.items():
            logger.warning("%s: no event has the field %s, which input.fields.%s names", source, quoted(field), role)
