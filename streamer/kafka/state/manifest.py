"""What holds for all the records of one epoch. When any of it changes, a new epoch begins."""

from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import msgspec

from streamer.config.settings import Settings
from streamer.engine.state.saved import Saved, State
from streamer.errors import ConfigError

# No board reads these sections, and `kafka` has the passwords.
_NOT_STORED = ("kafka", "http", "log")


class Manifest(NamedTuple):
    layout: str
    topic_id: str
    transactional: bool
    settings: str
    """Those under which the changes were counted, and under which they must be redone, as JSON."""

    def save(self) -> State:
        return {**self._asdict(), "transactional": int(self.transactional)}

    @staticmethod
    def load(saved: Saved) -> "Manifest":
        settings = saved.text("settings") if saved.version > 1 else "{}"
        return Manifest(saved.text("layout"), saved.text("topic_id"), bool(saved.integer("transactional")), settings)

    def applied_to(self, present: Settings) -> Settings:
        """The stored settings. A section that this release lays out otherwise is left as it is in `present`."""
        for name, section in msgspec.json.decode(self.settings).items():
            with suppress(AttributeError, ConfigError, msgspec.ValidationError):
                present = replace(present, **{name: msgspec.convert(section, type(getattr(present, name)))})
        return present


def settings_text(settings: Settings) -> str:
    stored = {each.name: getattr(settings, each.name) for each in fields(settings) if each.name not in _NOT_STORED}
    return msgspec.json.encode(stored).decode()
