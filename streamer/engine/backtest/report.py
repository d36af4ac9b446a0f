"""A backtest's findings, as the objects that `--json` prints."""

from typing import Literal

import msgspec

from streamer.config.settings import Settings
from streamer.engine.backtest.choice import Choice, Value
from streamer.engine.backtest.elo import tuned_elos
from streamer.engine.backtest.forecast import OnFits, score_coin
from streamer.engine.backtest.plan import Plan
from streamer.engine.backtest.rounding import written
from streamer.engine.backtest.scoring import BANDS, Score
from streamer.engine.backtest.search import Search
from streamer.engine.messages import rounded
from streamer.engine.times import format_time

Model = Literal["coin", "elo", "streamer"]


class Outline(msgspec.Struct, tag="backtest"):
    """What is predicted."""

    events: int
    boards: int
    predicted_events: int
    comparisons: int
    periods: int
    period: str | int
    from_ts: str | None
    side_share: float | None
    has_sides: bool
    shuffled: bool
    untimed: int
    out_of_order: int
    boards_left_out: int
    periods_left_out: int
    comparisons_left_out: int


class Trial(msgspec.Struct, tag="trial"):
    model: Model
    settings: dict[str, Value]
    log_loss: float
    accuracy: float | None
    calibration_error: float
    gain: float
    """How much less log loss it has than the current settings."""
    noise: float
    current: bool
    recommended: bool
    moving_share: float
    """Of the comparisons, those that current ratings predicted."""


class Band(msgspec.Struct):
    low: float
    high: float
    share: float
    predicted: float
    observed: float


class Reliability(msgspec.Struct, tag="reliability"):
    """How often favourites won under the recommended settings, by the chance that they were given."""

    bands: list[Band]


class Recommendation(msgspec.Struct, tag="recommendation"):
    settings: dict[str, Value]


class Findings(msgspec.Struct):
    trials: list[Trial]
    reliability: Reliability
    recommendation: Recommendation


def outline_of(plan: Plan) -> Outline:
    history, periods = plan.history, plan.periods
    first = min(int(board.events.times[own[0].start]) for board, own in plan.boards)
    share = history.side_share()
    return Outline(
        events=history.events,
        boards=len(history.boards),
        predicted_events=sum(period.stop - period.start for period in periods),
        comparisons=sum(len(period.comparisons.first) for period in periods),
        periods=len(periods),
        period=written(plan.length),
        from_ts=format_time(first) if history.is_timed else None,
        side_share=None if share is None else rounded(share),
        has_sides=history.has_sides(),
        shuffled=history.shuffled,
        untimed=history.untimed,
        out_of_order=history.out_of_order,
        boards_left_out=history.boards_left_out,
        periods_left_out=plan.periods_left_out,
        comparisons_left_out=plan.comparisons_left_out,
    )


def run_backtest(plan: Plan, settings: Settings, on_fits: OnFits = lambda _: None) -> Findings:
    search = Search(plan, settings, on_fits)
    best = search.run()

    def trial(model: Model, values: dict[str, Value], score: Score, choice: Choice | None = None) -> Trial:
        gain = score.gain_over(search.scores[search.current])
        return Trial(
            model,
            values,
            rounded(score.log_loss),
            None if score.accuracy is None else rounded(score.accuracy),
            rounded(score.calibration_error),
            rounded(gain.mean),
            rounded(gain.noise),
            current=choice == search.current,
            recommended=choice == best,
            moving_share=rounded(score.moving_share),
        )

    trials = [trial("coin", {}, score_coin(plan))]
    for has_home, (elo, score) in zip((False, True), tuned_elos(plan), strict=False):
        trials.append(trial("elo", {"k": elo.k, "home": elo.home} if has_home else {"k": elo.k}, score))
    trials += [trial("streamer", choice.settings(), score, choice) for choice, score in search.scores.items()]
    return Findings(trials, _reliability(search.scores[best]), Recommendation(best.settings_over(search.current)))


def _reliability(score: Score) -> Reliability:
    total, bands = sum(score.weights), []
    for band, (weight, predicted, observed) in enumerate(score.bands.T.tolist()):
        if weight:
            low, high = (0.5 + edge / (2 * BANDS) for edge in (band, band + 1))
            bands.append(Band(*map(rounded, (low, high, weight / total, predicted / weight, observed / weight))))
    return Reliability(bands)
