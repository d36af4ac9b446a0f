"""How the service shows what it is doing."""

from dataclasses import dataclass

from streamer.config import values
from streamer.config.values import setting


@dataclass(frozen=True)
class HttpSettings:
    port: int = setting(0, values.integer(0, 0))


@dataclass(frozen=True)
class LogSettings:
    level: str = setting("info", values.choice("debug", "info", "warning", "error"))
    format: str = setting("text", values.choice("text", "json"))
