"""`streamer.rank`: from a log to its standings, in one call."""

import logging
import os
import re
import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from streamer.api.rejects import Rejects
from streamer.api.replay import Replay
from streamer.api.sources import sources_of
from streamer.api.standings import Standings
from streamer.config.load import assignments_in, build_settings, load_settings, with_flags
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import DriftAlert
from streamer.errors import StreamerError
from streamer.files.read import read_logs
from streamer.observer import Observer
from streamer.text import printable

_FLAGS = re.compile(r"""(?: ?--set (?:'[^']*'|"[^"]*"|[^\s'";])+)+""")


def rank(source: Any, *, settings: Mapping[str, object] | str | os.PathLike[str] | None = None) -> Standings:
    """The standings of a log: what `streamer replay` would end with.

    It says on standard error how it read the source, and warns of all that `replay` warns of. A program that has set
    up logging gets these lines from the logger `streamer` instead.

    Parameters
    ----------
    source
        The path of a file or a folder that `replay` reads, or a list of them; an open file; a DataFrame of pandas,
        Polars or Arrow; or an iterable of events, such as `{"winner": "tea", "loser": "coffee"}`.
    settings
        Any settings by their dotted keys, such as `{"window.half_life": "90d"}`, or the path of a settings file.

    Returns
    -------
    Standings
        They display as a table.

    Raises
    ------
    ValueError
        If a setting is wrong, the columns leave a doubt, or no record is usable. Bad records among good ones give a
        `UserWarning` instead, and are listed in `Standings.rejected`.

    Examples
    --------
    >>> standings = rank([{"ranking": ["tea", "coffee", "water"]}] * 30)
    >>> standings.to_pandas()["item"].tolist()
    ['tea', 'coffee', 'water']
    """
    sources, own_format = sources_of(source)
    try:
        chosen = _settings_of(settings)
        reading = with_flags(chosen, {"input.format": own_format}) if own_format else chosen
        with _logging_visibly():
            engine, rejected = Engine(chosen), bytearray()
            rejects = Rejects(rejected.extend)
            replay = Replay(engine, rejects, Observer(), keeps_standings=True)
            messages = (each for batch in replay.messages(read_logs(sources, reading)) for each in batch)
            alerts = [each for each in messages if isinstance(each, DriftAlert)]
            rejects.log_total()
            boards = list(replay.last_updates())
            replay.warn()
    except StreamerError as error:
        raise ValueError(_in_python(str(error))) from None
    report = rejects.report(0)
    warning = f"{report.headline}. {report.explanation}" if report else ""
    if not rejects.usable:
        raise ValueError(f"the log has no usable event. {warning}".strip())
    if warning:
        warnings.warn(f"{warning} The result's `rejected` lists them.", stacklevel=2)
    return Standings(boards, alerts, bytes(rejected), warning, chosen.boards.split_by)


def _settings_of(given: Mapping[str, object] | str | os.PathLike[str] | None) -> Settings:
    if isinstance(given, str | os.PathLike):
        return load_settings(Path(given), {}, [])
    return build_settings(assignments_in(given or {}, "settings"))


def _in_python(text: str) -> str:
    """
    >>> _in_python("add --set a.b='c d' --set e=f; or not")
    "add settings={'a.b': 'c d', 'e': 'f'}; or not"
    """

    def as_settings(flags: re.Match[str]) -> str:
        with suppress(ValueError):
            settings = dict(each.split("=", 1) for each in shlex.split(flags[0])[1::2])
            space = " " if flags[0].startswith(" ") else ""
            return f"{space}settings={settings}"
        return flags[0]

    return _FLAGS.sub(as_settings, text)


class _LibraryFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = printable(_in_python(record.getMessage()))
        return f"warning: {text}" if record.levelno > logging.INFO else text


@contextmanager
def _logging_visibly() -> Iterator[None]:
    """By itself Python shows only warnings, and a wrong reading of the columns must be seen too."""
    logger, handler = logging.getLogger("streamer"), logging.StreamHandler()
    if logger.hasHandlers():
        yield
        return
    level = logger.level
    handler.setFormatter(_LibraryFormatter())
    logger.addHandler(handler)
    logger.setLevel(level or logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
