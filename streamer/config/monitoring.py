"""How the service shows what it is doing."""

import re
from dataclasses import dataclass

from streamer.config import values
from streamer.config.values import setting

USUAL_PORT = 8642


def _host(value: str) -> str:
    """
    >>> _host("[::1]"), _host(" localhost ")
    ('::1', 'localhost')
    """
    host = value.strip().removeprefix("[").removesuffix("]")
    if not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|[0-9a-fA-F]*:[0-9a-fA-F]*:[\w:.%]*", host, re.ASCII):
        raise ValueError("an address or host name without a port, such as 127.0.0.1 or 0.0.0.0")
    return host


@dataclass(frozen=True)
class HttpSettings:
    host: str = setting("127.0.0.1", _host)
    port: int | None = setting(None, values.integer(0, 65535))
    """None is `USUAL_PORT`, or any free port when that is taken. 0 turns the server off."""


@dataclass(frozen=True)
class LogSettings:
    level: str = setting("info", values.choice("debug", "info", "warning", "error"))
    format: str = setting("text", values.choice("text", "json"))
