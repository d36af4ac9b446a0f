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

_PRIORS, _USUAL_PRIORS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0), (0.1, 0.3, 1.0, 3.0)
# The first half-lives to try run from the log's span down to this share of it.
_SHORTEST_USUAL = 1 / 100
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
        history = self._plan.history
        sides = [True] if history.has_sides() else []
        windows, usual_windows = _half_lives(history)
        self._try([self.current, Choice(), *(Choice(side_advantage=side) for side in sides)])

        choice = self._tune(Choice(), "side_advantage", sides, sides)
        steady = self._tune(choice, "prior", _PRIORS, _USUAL_PRIORS)
        choice = self._tune(steady, "window", windows, usual_windows)
        if choice.window:
            # Decay thins the counts, which a prior then outweighs, so each moves the other's best value.
            choice = self._tune(choice, "prior", _PRIORS, self._best_so_far("prior", _PRIORS))
            choice = self._tune(choice, "window", windows, self._best_so_far("window", windows))
            choice = self._tune(choice, "prior", _PRIORS, self._best_so_far("prior", _PRIORS))
            # Forgetting also makes predictions cautious, as a prior does. Only a gain beyond that shows change.
            if not self._beats(choice, min((each for each in self.scores if not each.window), key=self._loss)):
                choice = steady
        choice = self._tune(choice, "side_advantage", sides, sides)
        choice = self._tune(choice, "min_pair_count", [], [])
        # Settings that help only together are out of this search's reach, but the user may have found them.
        return self.current if self._beats(self.current, choice) else choice

    def _tune(self, choice: Choice, name: str, ladder: Sequence[Any], first: Sequence[Any]) -> Choice:
        """Tries the values in `first`, and goes on along the `ladder` while the best has an untried neighbour."""

        def having(value: Any) -> Choice:
            return replace(choice, **{name: value})

        simplest, own = having(getattr(Choice(), name)), having(getattr(self.current, name))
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
        tried = [choice for choice in self.scores if getattr(choice, name) in ladder]
        return [getattr(min(tried, key=self._loss), name)] if tried else []

    def _try(self, choices: Sequence[Choice]) -> None:
        new = [choice for choice in dict.fromkeys(choices) if choice not in self.scores]
        for window in dict.fromkeys(choice.window for choice in new):
            alike = [choice for choice in new if choice.window == window]
            scores = score_settings(self._plan, [choice.applied_to(self._settings) for choice in alike], self._on_fits)
            self.scores.update(zip(alike, scores, strict=True))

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
    return list(windows), [window for window, size in windows.items() if size >= span * _SHORTEST_USUAL]
