"""What holds for all the records of one epoch. When any of it changes, a new epoch begins."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, replace
from typing import NamedTuple

import msgspec

from streamer.config.settings import Settings
from streamer.engine.state.saved import FORMAT_VERSION, Saved, State
from streamer.errors import ConfigError
from streamer.kafka.clients.interface import Partition

# No board reads these sections, and `kafka` has the passwords.
_NOT_STORED = ("kafka", "http", "log")


class Manifest(NamedTuple):
    layout: str
    topic_ids: dict[str, str]
    """Of the events topics, by name. A commit has their offsets in the order of these names, sorted."""
    transactional: bool
    settings: str
    """Those under which the changes were counted, and under which they must be redone, as JSON."""
    version: int = FORMAT_VERSION
    """That of its envelope. An upgrade thus begins an epoch, and no epoch mixes formats."""

    def save(self) -> State:
        return {
            "layout": self.layout,
            "topic_ids": self.topic_ids,
            "transactional": int(self.transactional),
            "settings": self.settings,
        }

    @staticmethod
    def load(saved: Saved, first_topic: str) -> "Manifest":
        layout, transactional = saved.text("layout"), bool(saved.integer("transactional"))
        if saved.version == 1:
            return Manifest(layout, {first_topic: saved.text("topic_id")}, transactional, "{}", saved.version)
        topic_ids = saved.struct("topic_ids", dict[str, str])
        return Manifest(layout, topic_ids, transactional, saved.text("settings"), saved.version)

    def packed(self, offsets: Mapping[Partition, int]) -> list[dict[int, int]]:
        names = sorted(self.topic_ids)
        return [{each.number: offset for each, offset in offsets.items() if each.topic == name} for name in names]

    def unpacked(self, offsets: list[dict[int, int]]) -> dict[Partition, int]:
        by_topic = zip(sorted(self.topic_ids), offsets, strict=True)
        return {Partition(name, number): offset for name, own in by_topic for number, offset in own.items()}

    def applied_to(self, present: Settings) -> Settings:
        """The stored settings. A section that this release lays out otherwise is left as it is in `present`."""
        for name, section in msgspec.json.decode(self.settings).items():
            with suppress(AttributeError, ConfigError, msgspec.ValidationError):
                present = replace(present, **{name: msgspec.convert(section, type(getattr(present, name)))})
        return present


def settings_text(settings: Settings) -> str:
    # Only the decoder reads the voters' key and ids, which must not reach the state topic.
    settings = replace(settings, voters=replace(settings.voters, key=None, exclude=()))
    stored = {each.name: getattr(settings, each.name) for each in fields(settings) if each.name not in _NOT_STORED}
    return msgspec.json.encode(stored).decode()
