"""`streamer compile`: all compiled code, ahead of its use.

numba compiles a function for the types of each call, so this runs the commands themselves on made-up logs.
"""

import hashlib
import io
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import streamer
from streamer import code_cache
from streamer.cli.arguments import parse_arguments
from streamer.config.load import load_settings
from streamer.config.settings import Settings
from streamer.errors import StreamerError

log = logging.getLogger(__name__)


def main(_: Namespace, __: Settings) -> None:
    if _record_of_compiling() is None:
        raise StreamerError("no folder for compiled code can be written; set NUMBA_CACHE_DIR to one that can")
    log.info("compiling for this machine what is not yet compiled, which can take two minutes")
    for _step in _compile_everything():
        pass
    log.info("done: no command needs to compile now")


def compile_if_needed() -> Iterator[None]:
    """For the service, which yields wherever it could stop. It takes no time after `streamer compile`."""
    code_cache.always_compile()
    record = _record_of_compiling()
    if record and record.exists():
        return
    log.info("compiling before joining the group, which can take two minutes; `streamer compile` does that ahead")
    if record is None:
        log.warning("no folder for compiled code can be written, so every start compiles; set NUMBA_CACHE_DIR")
    try:
        yield from _compile_everything()
    except StreamerError as error:
        log.warning("%s; the rest is compiled when it is needed", error)


def _compile_everything() -> Iterator[None]:
    # Here, so that a service with nothing to compile does not load Arrow.
    from streamer.cli.examples import example_commands

    code_cache.always_compile()
    try:
        with TemporaryDirectory(prefix="streamer-") as folder, _silenced():
            for command in example_commands(Path(folder)):
                run_command(command)
                yield
            use_library()
        if record := _record_of_compiling():
            record.touch()
    except OSError as error:
        raise StreamerError(f"cannot write the files that compiling needs: {error.strerror}") from None


def run_command(command: Sequence[str]) -> None:
    arguments = parse_arguments(command)
    import_module(f"streamer.cli.{arguments.command}").main(arguments, load_settings(None, {}, arguments.set))


def use_library() -> None:
    """What only the library reaches."""
    streamer.BettingDetector().update(0.5)
    streamer.best_of_shape(np.full((4, 4), 0.5), (2, 2))


@contextmanager
def _silenced() -> Iterator[None]:
    logger = logging.getLogger("streamer")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding="utf-8")):
            yield
    finally:
        logger.setLevel(level)


def _record_of_compiling() -> Path | None:
    """A file among the compiled code, which says that it is complete for this source and this machine."""
    import_module("streamer.engine.engine")
    folder = code_cache.folder()
    if folder is None:
        return None
    digest = hashlib.blake2b(f"{sys.version} {code_cache.target()}".encode(), digest_size=8)
    for source in sorted(Path(streamer.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return folder / f"complete-{digest.hexdigest()}"
