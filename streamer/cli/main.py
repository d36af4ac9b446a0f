"""The entry point: arguments, settings, logging and exit statuses."""

import errno
import os
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path

from streamer.cli.arguments import OUTPUT_FILES, parse_arguments
from streamer.errors import ConfigError, StreamerError
from streamer.output.standard_streams import guarding_standard_streams, outliving_standard_output
from streamer.text import printable

FAILED, WRONG_USAGE, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    with guarding_standard_streams():
        return _run(argv)


def _run(argv: Sequence[str] | None) -> int:
    report, wrong_settings = _print_error, WRONG_USAGE
    try:
        arguments = parse_arguments(argv)
        if arguments.command == "check":
            # They are what it was asked to judge.
            wrong_settings = FAILED
        from streamer.cli.logs import log_error, start_logging
        from streamer.config.load import load_settings

        # The matrices are small, and BLAS threads that spin between calls only take cores from the stream.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        settings = load_settings(arguments.config, os.environ, arguments.set)
        start_logging(settings, timestamps=arguments.command == "run")
        if settings.log.format == "json":
            report = log_error
        outputs = {flag: path for flag in OUTPUT_FILES if (path := getattr(arguments, flag, None))}
        _check_outputs(outputs, arguments)
        has_more_to_do = getattr(arguments, "serve", False) or getattr(arguments, "max_rejected", None) is not None
        with outliving_standard_output() if outputs or has_more_to_do else nullcontext():
            import_module(f"streamer.cli.{arguments.command}").main(arguments, settings)
        # Only if the command has loaded it, since that takes a while.
        if code_cache := sys.modules.get("streamer.code_cache"):
            code_cache.hint_at_compiling()
    except StreamerError as error:
        report(error)
        return wrong_settings if isinstance(error, ConfigError) else FAILED
    except BrokenPipeError:
        # The reader has seen enough, as `head` does, and nothing else was asked for.
        pass
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        report(StreamerError(f"cannot write: {error.strerror}"))
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _check_outputs(outputs: dict[str, Path], arguments: Namespace) -> None:
    from streamer.output.destinations import check_output

    logs = [0 if name == "-" else Path(name) for name in getattr(arguments, "files", ())]
    folders = [each for each in logs if outputs and isinstance(each, Path) and os.path.isdir(each)]  # noqa: PTH112 - it never raises
    logs += [path for folder in folders for path in folder.rglob("*")]
    for flag, path in outputs.items():
        # A checkpoint is read whole before the work, so the new one may take its place.
        resumed = None if flag == "save" else getattr(arguments, "resume", None)
        check_output(path, [*logs, arguments.config, resumed, *(outputs[each] for each in outputs if each != flag)])


def _print_error(error: StreamerError) -> None:
    for line in str(error).split("\n"):
        print(printable(line if line.startswith(" ") else f"streamer: {line}"), file=sys.stderr)
