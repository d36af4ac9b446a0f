"""Choosing settings one at a time. Each stays at its simplest unless another value surely predicts better."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamer.config.settings import Settings, WindowSettings
from streamer.config.values import Duration
from streamer.engine.backtest.choice import Choice
from streamer.engine.backtest.forecast import OnFits, score_settings
from streamer.engine.backtest.history import RecordedLog
from streamer.engine.backtest.plan import Plan
from streamer.engine.backtest.rounding import ROUND_DURATIONS, ROUND_NUMBERS
from streamer.engine.backtest.scoring import LEAST_GAIN, Score

_DEFAULTS = Choice()
_PRIORS, _FIRST_PRIORS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0), (0.1, 3.0)
# The first half-lives to try are every other one, from the log's span down to this share of it.
_SHORTEST_FIRST = 1 / 100
# Times that change less often than this are no measure of age.
_LEAST_MOMENTS = 10
_CLOSE = LEAST_GAIN / 2


class Search:
    def __init__(self, plan: Plan, settings: Settings, on_fits: OnFits) -> None:
        self._plan, self._settings, self._on_fits = plan, settings, on_fits
        self.scores: dict[Choice, Score] = {}
        """All that was tried, in that order."""
        self.current = Choice.of(settings)
        if plan.history.shuffled:
            self.current = replace(self.current, window=None)

    def run(self) -> Choice:
        """The defaults, unless other settings surely predict better."""
        self._try([_DEFAULTS, self.current])
        best = _DEFAULTS
        fitted = self._best_by_counts()
        if self._beats(fitted, _DEFAULTS):
            # The current ratings are turned off only if they stand in the way of the gain.
            automatic = replace(fitted, model="auto")
            self._try([automatic])
            is_enough = self._beats(automatic, _DEFAULTS) and not self._beats(fitted, automatic)
            best = automatic if is_enough else fitted
        # Settings that help only together are out of this search's reach, but the user may have found them.
        return self.current if self._beats(self.current, best) and self._beats(self.current, _DEFAULTS) else best

    def _best_by_counts(self) -> Choice:
        """Of the settings under which the steady fit predicts. The current ratings have nothing to tune."""
        history = self._plan.history
        sides = [True] if history.has_sides() else []
        windows, first_windows = _half_lives(history)

        choice = self._tune(_DEFAULTS, "side_advantage", sides, sides)
        all_time = self._tune(choice, "prior", _PRIORS, _FIRST_PRIORS)
        choice = self._tune(all_time, "window", windows, first_windows)
        choice = self._tune(choice, "side_advantage", sides, sides)
        if choice.prior is None and self._beats(_DEFAULTS, choice):
            # A learned prior suits any half-life, so the steps below would not turn a sure loss into a sure gain.
            return choice
        if choice.window:
            # Decay thins the counts, which a prior then outweighs, so each moves the other's best value.
            choice = self._tune(choice, "prior", _PRIORS, self._best_so_far("prior", _PRIORS))
            choice = self._tune(choice, "window", windows, self._best_so_far("window", windows))
            choice = self._tune(choice, "prior", _PRIORS, self._best_so_far("prior", _PRIORS))
            # Forgetting also makes predictions cautious, as a prior does. Only a gain beyond that shows change.
            unwindowed = [each for each in self.scores if self._is_by_counts(each) and not each.window]
            if not self._beats(choice, min(unwindowed, key=self._loss)):
                choice = all_time
        choice = self._tune(choice, "side_advantage", sides, sides)
        # Only the user's own values of these are tried.
        choice = self._tune(choice, "min_pair_count", [], [])
        return self._tune(choice, "restart_counts", [], [])

    def _tune(self, choice: Choice, name: str, ladder: Sequence[Any], first: Sequence[Any]) -> Choice:
        """Tries the values in `first`, and goes on along the `ladder` while the best has an untried neighbour."""

        def having(value: Any) -> Choice:
            changed = replace(choice, model="auto", **{name: value})
            return changed if self._is_by_counts(changed) else replace(changed, model="steady")

        simplest, own = having(getattr(_DEFAULTS, name)), having(getattr(self.current, name))
        tried: list[Choice] = []
        rungs = [having(value) for value in ladder]
        new = [having(value) for value in first]
        self._try([simplest, own, *new])
        while new:
            self._try(new)
            tried += new
            best = self._mildest_of_the_best(tried)
            if len(tried) > 1 and self._loss(simplest) - self._loss(best) < _CLOSE:
                break
            at = rungs.index(best)
            new = [each for each in rungs[max(at - 1, 0) : at + 2] if each not in tried]

        better = [each for each in tried if self._beats(each, simplest)]
        best = self._mildest_of_the_best(better) if better else simplest
        return own if self._beats(own, simplest) and not self._beats(best, own) else best

    def _mildest_of_the_best(self, choices: Sequence[Choice]) -> Choice:
        """A short half-life widens every interval, and an extreme prior is a risk, so neither wins by a hair."""

        def harshness(choice: Choice) -> tuple[int, float]:
            half_life = (choice.window and choice.window.half_life) or 0
            return -(half_life if isinstance(half_life, int) else half_life.ms), abs(math.log(choice.prior or 1))

        least = min(map(self._loss, choices))
        return min((each for each in choices if self._loss(each) <= least + _CLOSE), key=harshness)

    def _best_so_far(self, name: str, ladder: Sequence[Any]) -> list[Any]:
        tried = [choice for choice in self.scores if self._is_by_counts(choice) and getattr(choice, name) in ladder]
        return [getattr(min(tried, key=self._loss), name)] if tried else []

    def _try(self, choices: Sequence[Choice]) -> None:
        # Steady fits that forget alike share their counts. Current ratings depend on every setting.
        by_board: dict[Choice, list[Choice]] = {}
        for choice in dict.fromkeys(choices):
            if choice not in self.scores:
                counts = Choice("steady", choice.window, restart_counts=choice.restart_counts)
                board = counts if self._is_by_counts(choice) else choice
                by_board.setdefault(board, []).append(choice)
        for alike in by_board.values():
            scores = score_settings(self._plan, [choice.applied_to(self._settings) for choice in alike], self._on_fits)
            self.scores.update(zip(alike, scores, strict=True))

    def _is_by_counts(self, choice: Choice) -> bool:
        return choice.applied_to(self._settings).predicts_by_counts

    def _loss(self, choice: Choice) -> float:
        return self.scores[choice].log_loss

    def _beats(self, one: Choice, other: Choice) -> bool:
        return self.scores[one].gain_over(self.scores[other]).is_sure


def _half_lives(history: RecordedLog) -> tuple[list[WindowSettings], list[WindowSettings]]:
    """All that may be tried, longest first, and those to start with."""
    if history.shuffled:
        return [], []
    events = history.typical_board().events
    lengths: dict[Duration | int, int] = {number: number for number in ROUND_NUMBERS}
    span = len(events)
    if history.is_timed:
        # Without the ends, where one wrong date would stretch the span.
        times = events.times[span // 100 : span - span // 100]
        if np.count_nonzero(np.diff(times)) >= _LEAST_MOMENTS:
            lengths, span = {each: each.ms for each in ROUND_DURATIONS}, int(times[-1] - times[0])
    windows = {WindowSettings(half_life=each): size for each, size in reversed(lengths.items()) if size <= span}
    return list(windows), [window for window, size in windows.items() if size >= span * _SHORTEST_FIRST][::2]
