"""The entry point: arguments, settings, logging and exit statuses."""

import os
import sys
from collections.abc import Sequence
from importlib import import_module

from streamer.cli.arguments import parse_arguments
from streamer.errors import ConfigError, StreamerError
from streamer.text import printable

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    from streamer.cli.logs import start_logging
    from streamer.config.load import load_settings

    # The matrices are small, and BLAS threads that spin between calls only take cores from the stream.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        settings = load_settings(arguments.config, os.environ, arguments.set)
        start_logging(settings, timestamps=arguments.command == "run")
        import_module(f"streamer.cli.{arguments.command}").main(arguments, settings)
    except StreamerError as error:
        for line in str(error).split("\n"):
            print(printable(line if line.startswith(" ") else f"streamer: {line}"), file=sys.stderr)
        return WRONG_USAGE if isinstance(error, ConfigError) else FAILED
    except BrokenPipeError:
        # The reader has seen enough, as `head` does. Python would complain while flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0
