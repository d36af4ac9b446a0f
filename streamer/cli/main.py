"""The entry point: arguments, settings, logging and exit statuses."""

import errno
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from streamer.cli.arguments import parse_arguments
from streamer.errors import ConfigError, StreamerError
from streamer.text import printable

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    report = _print_error
    # A daemon may be started without a standard output.
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115
    try:
        arguments = parse_arguments(argv)
        from streamer.cli.logs import log_error, start_logging
        from streamer.config.load import load_settings

        # The matrices are small, and BLAS threads that spin between calls only take cores from the stream.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        settings = load_settings(arguments.config, os.environ, arguments.set)
        start_logging(settings, timestamps=arguments.command == "run")
        if settings.log.format == "json":
            report = log_error
        import_module(f"streamer.cli.{arguments.command}").main(arguments, settings)
    except StreamerError as error:
        report(error)
        return WRONG_USAGE if isinstance(error, ConfigError) else FAILED
    except BrokenPipeError:
        # The reader has seen enough, as `head` does.
        pass
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        report(StreamerError(f"cannot write: {error.strerror}"))
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    finally:
        _flush_output()
    return 0


def _print_error(error: StreamerError) -> None:
    for line in str(error).split("\n"):
        print(printable(line if line.startswith(" ") else f"streamer: {line}"), file=sys.stderr)


def _flush_output() -> None:
    """Left until exit, a flush that fails would make Python complain and change the status to 120."""
    try:
        sys.stdout.flush()
    except OSError:
        # Commands flush as they print, so they have met this fault already.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
