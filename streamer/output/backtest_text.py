"""A backtest laid out for people."""

from collections.abc import Iterator, Mapping

from rich.table import Table
from rich.text import Text

from streamer.engine.backtest.choice import Value
from streamer.engine.backtest.report import Findings, Outline, Reliability, Trial
from streamer.engine.backtest.scoring import LEAST_GAIN
from streamer.output.terminal import HumanPrinter
from streamer.text import counted

_LEGEND = (
    "Lower log loss is better, and a tie is half a win. Gain is the log loss saved on the current settings, ± its "
    "noise. Accuracy leaves ties out. Calib. is the mean gap between the chances given and the wins that followed. "
    "Rows that are steady or have a window predict without the current ratings. Each mix of settings is shown at its "
    "best values; --json has every trial."
)
_NAMES = {
    "estimate.model": "{}",
    "window.events": "last {} events",
    "window.time": "last {}",
    "window.half_life": "half-life {}",
    "estimate.prior": "prior {}",
    "estimate.side_advantage": "side",
    "counts.min_pair_count": "min_pair_count {}",
    "drift.restart_counts": "restarts",
    "k": "K {}",
    "home": "home {}",
}
# What each setting that a search can add does to the list.
_EFFECTS = {
    "estimate.model": "turns the current ratings off, so there is no list of today, and idle items stay listed.",
    "window.half_life": "fades old results from the counts, whose list then comes before any list of today.",
    "estimate.prior": "fixes how hard scores are drawn to the middle, which matters most to items with few results.",
    "estimate.side_advantage": "takes side a's advantage out of the scores and the order.",
}


class BacktestPrinter(HumanPrinter):
    def outline(self, outline: Outline, counts: Mapping[str, int]) -> None:
        boards = f" on {counted(outline.boards, 'board')}" if outline.boards > 1 else ""
        since = f", from {outline.from_ts.removesuffix('T00:00:00Z')}" if outline.from_ts else ""
        length = counted(outline.period, "event") if isinstance(outline.period, int) else outline.period
        title = (
            f"Predicting {outline.predicted_events:,} of {counted(outline.events, 'event')}{boards}{since}, "
            f"in {outline.periods:,} periods of {length}."
        )
        self._console.print(Text(title, "bold"))
        for remark in _remarks(outline, counts):
            self._console.print(Text(remark))

    def findings(self, findings: Findings, outline: Outline, *, knows_neutral: bool) -> None:
        best = next(trial for trial in findings.trials if trial.recommended)
        for part in (
            _trials(_best_of_each_kind(findings.trials)),
            Text(_LEGEND, "dim"),
            _reliability(findings.reliability),
        ):
            self._console.print()
            self._console.print(part)
        self.note("\n".join([*_cautions(best, findings.trials, outline, knows_neutral), *_verdict(best, findings)]))
        if not best.current:
            flags = (f"--set {key}={_as_setting(value)}" for key, value in findings.recommendation.settings.items())
            # One line however narrow the terminal, so that it can be pasted.
            self._console.print(Text(f"\n  {' '.join(flags)}", "bold"), soft_wrap=True)


def _remarks(outline: Outline, counts: Mapping[str, int]) -> Iterator[str]:
    if unused := [f"{number:,} {what}" for what, number in counts.items() if number and what != "accepted"]:
        yield f"Not used: {', '.join(unused)}."
    if outline.comparisons > outline.predicted_events:
        yield f"Rankings are scored pair by pair: {counted(outline.comparisons, 'comparison')}."
    if outline.shuffled:
        yield "The events are shuffled, since their order is not that of time. No window or half-life is tried."
    elif outline.out_of_order:
        yield f"The log was sorted by time first: {counted(outline.out_of_order, 'event')} followed a later one."
    elif outline.untimed == outline.events:
        yield "The events have no times (see input.fields.ts), so their order in the log stands for time."
    elif outline.untimed:
        yield f"With no time on {counted(outline.untimed, 'event')}, the order in the log stands for time."
    if outline.side_share is not None and not outline.has_sides:
        yield f"Side a wins {outline.side_share:.0%} of the time, so it is no real side, and no advantage is tried."
    left_out = {
        "smaller board": outline.boards_left_out,
        "period": outline.periods_left_out,
        "comparison": outline.comparisons_left_out,
    }
    if parts := [counted(number, what) for what, number in left_out.items() if number]:
        yield f"Left unpredicted, to bound the work: {' and '.join(parts)}. --whole predicts them all."


def _best_of_each_kind(trials: list[Trial]) -> list[Trial]:
    """Trials of one kind differ only in their values. The current and the recommended trial stand for theirs."""
    kinds: dict[tuple[str, ...], list[Trial]] = {}
    for trial in trials:
        kinds.setdefault((trial.model, *trial.settings), []).append(trial)
    shown = []
    for alike in kinds.values():
        best = min(alike, key=lambda trial: (not trial.recommended, trial.log_loss))
        shown += [trial for trial in alike if trial is best or trial.current]
    return shown


def _trials(trials: list[Trial]) -> Table:
    table = Table("", box=None, header_style="dim")
    for heading in ("log loss", "gain", "accuracy", "calib."):
        table.add_column(heading, justify="right", no_wrap=True)
    for trial in trials:
        marks = [mark for mark in ("current", "recommended") if getattr(trial, mark)]
        table.add_row(
            Text(_label(trial) + (f" ({', '.join(marks)})" if marks else "")),
            f"{trial.log_loss:.4f}",
            "" if trial.current else f"{trial.gain:+z.4f} ±{trial.noise:.4f}",
            "-" if trial.accuracy is None else f"{trial.accuracy:.1%}",
            f"{trial.calibration_error:.1%}",
            style="bold" if marks else None,
        )
    return table


def _label(trial: Trial) -> str:
    parts = [_NAMES[key].format(_as_setting(value)) for key, value in trial.settings.items()]
    if trial.model == "elo":
        return ", ".join(["Elo", *parts])
    return "a coin" if trial.model == "coin" else ", ".join(parts) or "the defaults"


def _reliability(reliability: Reliability) -> Table:
    table = Table("favourite's chance, as recommended", box=None, header_style="dim")
    for heading in ("comparisons", "predicted", "won"):
        table.add_column(heading, justify="right")
    for band in reliability.bands:
        shares = (f"{share:.1%}" for share in (band.share, band.predicted, band.observed))
        table.add_row(f"{band.low:.0%} to {band.high:.0%}", *shares)
    return table


def _cautions(best: Trial, trials: list[Trial], outline: Outline, knows_neutral: bool) -> Iterator[str]:
    with_priors = [trial for trial in trials if trial.settings.keys() == {"estimate.model", "estimate.prior"}]
    if len(with_priors) > 1 and len({trial.log_loss for trial in with_priors}) == 1:
        yield "The prior changes nothing here: complete rankings, or two items alone, keep their plain win shares."
    if min(trial.log_loss for trial in trials) > trials[0].log_loss - LEAST_GAIN:
        yield "Nothing predicts better than a coin, so the log says little about which item will win."
    follows_order = "window.half_life" in best.settings or best.moving_share > 0
    if follows_order and outline.untimed and not outline.shuffled:
        yield "If the log is sorted by anything but time, that passes for drift: run again with --shuffle."
    if best.moving_share < _defaults(trials).moving_share and outline.period != 1:
        yield "A live board learns after every event, which helps current ratings most: try a shorter --period too."
    if "estimate.side_advantage" in best.settings and not knows_neutral:
        yield "If some events had no home or first side, name the field that says so in input.fields.neutral."


def _verdict(best: Trial, findings: Findings) -> Iterator[str]:
    defaults = _defaults(findings.trials)
    current = next(trial for trial in findings.trials if trial.current)
    elo = min(trial.log_loss for trial in findings.trials if trial.model == "elo")
    if current is not defaults:
        yield f"The current settings have a log loss of {current.log_loss:.4f}."
    yield f"The defaults have a log loss of {defaults.log_loss:.4f}, and the best Elo has {elo:.4f}."
    yield _how_predicted(defaults, findings.trials)
    if best is defaults:
        yield f"Settings add nothing: none that was tried gains on the defaults by both its noise and {LEAST_GAIN}."
    else:
        yield f"The recommended settings surely do better, with {best.log_loss:.4f}."
    if best is current:
        yield "Keep the current settings."
        return
    for key, value in findings.recommendation.settings.items():
        if key in best.settings and value != current.settings.get(key):
            yield f"  {key}={_as_setting(value)} {_EFFECTS[key]}"
    undone = [key for key in current.settings if key not in best.settings]
    if undone:
        yield f"This undoes {', '.join(undone)}. Keep what you set for a reason other than prediction."
    yield "Add to your flags:"


def _defaults(trials: list[Trial]) -> Trial:
    return next(trial for trial in trials if trial.model == "streamer" and not trial.settings)


def _how_predicted(defaults: Trial, trials: list[Trial]) -> str:
    if defaults.moving_share == 0:
        steadily = "They saw no sign that strengths move, and predicted from the steady fit"
        sideless = next(trial for trial in trials if trial.settings == {"estimate.model": "steady"})
        if defaults.log_loss > sideless.log_loss - LEAST_GAIN:
            return f"{steadily}."
        return f"{steadily}, with an advantage for side a.\nThe list allows for it only with estimate.side_advantage."
    if defaults.moving_share == 1:
        return "They saw that strengths move, and predicted from the current ratings."
    percent = min(max(round(100 * defaults.moving_share), 1), 99)
    return f"They saw strengths move at times, and made {percent}% of their predictions from the current ratings."


def _as_setting(value: Value) -> str:
    """
    >>> [_as_setting(value) for value in (None, True, 3.0, 0.25, 2_000_000, "30d")]
    ['null', 'true', '3', '0.25', '2000000', '30d']
    """
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return str(value).removesuffix(".0")
