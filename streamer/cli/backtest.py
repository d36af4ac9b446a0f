"""`streamer backtest`: scoring settings by predicting a log from its own past."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterable

from streamer.api.rejects import Rejects, reporting_rejects
from streamer.config.settings import Settings
from streamer.config.values import Duration, duration_or_events
from streamer.decode.times import parse_time
from streamer.engine.backtest.history import RecordedLog, Recorder
from streamer.engine.backtest.plan import Plan, Start, make_plan
from streamer.engine.backtest.report import Findings, outline_of, run_backtest
from streamer.engine.messages import encode
from streamer.errors import BadEventError, ConfigError
from streamer.files.opening.signatures import guess_format
from streamer.files.progress import showing_progress
from streamer.files.read import read_logs
from streamer.output.backtest_text import BacktestPrinter
from streamer.output.rejections import Summary
from streamer.text import quoted


def main(arguments: Namespace, settings: Settings) -> None:
    length, start = _period(arguments.period), _start(arguments.start, settings)
    history, summary, rejects = _read(arguments, settings)
    plan = make_plan(history, settings, length, start, bounded=not arguments.whole)
    outline = outline_of(plan)
    # The outline comes before the work, so that a user can see a wrong flag without waiting.
    if arguments.json:
        _print_json([summary.as_message(), outline])
        findings = _findings(plan, settings)
        _print_json([*findings.trials, findings.reliability, findings.recommendation])
    else:
        printer = BacktestPrinter()
        printer.outline(outline, summary.totals())
        printer.findings(_findings(plan, settings), outline, knows_neutral=bool(settings.input.fields.neutral))
    rejects.conclude()


def _findings(plan: Plan, settings: Settings) -> Findings:
    with showing_progress("trying settings", "fit") as progress:
        return run_backtest(plan, settings, progress.add)


def _read(arguments: Namespace, settings: Settings) -> tuple[RecordedLog, Summary, Rejects]:
    chunks = read_logs(arguments.files, settings)
    recorder = Recorder(settings, dict.fromkeys(arguments.board or ()))
    accepted = 0
    with reporting_rejects(arguments.rejected) as rejects:
        for chunk in chunks:
            result = recorder.add(chunk.decoded.batch)
            accepted += result.accepted
            rejects.add(chunk, result.refused)
    rejects.require_usable()
    # PrefLib lists equal ballots together, so its order would pass for drift.
    chosen = settings.input.format
    formats = {guess_format(name, b"") if chosen == "auto" else chosen for name in arguments.files}
    history = recorder.history(shuffle=arguments.shuffle or formats == {"preflib"}, every_board=arguments.whole)
    return history, rejects.summary(accepted, settings), rejects


def _period(text: str | None) -> Duration | int | None:
    try:
        return None if text is None else duration_or_events(text)
    except ValueError as expected:
        raise ConfigError(f"--period must be {expected}, not {quoted(text)}") from None


def _start(text: str | None, settings: Settings) -> Start:
    if text is None:
        return Start()
    if share := re.fullmatch(r"(\d{1,2}(?:\.\d+)?)%", text):
        return Start(float(share[1]) / 100)
    wrong = ConfigError(f"--from must be a date such as 2010-01-01, or a share such as 50%, not {quoted(text)}")
    # A bare 2010 could be a year, a number of events or of seconds.
    if re.fullmatch(r"[\s+-]*\d*\.?\d*\s*", text):
        raise wrong
    try:
        return Start(time=parse_time(text, settings.input.date_order))
    except BadEventError:
        raise wrong from None


def _print_json(objects: Iterable[object]) -> None:
    sys.stdout.buffer.writelines(encode(each) + b"\n" for each in objects)
    sys.stdout.buffer.flush()
