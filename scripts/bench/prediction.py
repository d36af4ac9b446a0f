"""Log loss on public logs: `BucketRanker` on default settings, beside rating systems that are tuned in hindsight.

    python scripts/bench/prediction.py --data FOLDER

`tests/support/prediction_cuts.py` names the files, and says which games are predicted.
"""

import argparse
from functools import cache, partial
from pathlib import Path

import numpy as np
from harness import heading, row
from raters import Elo, Glicko2, OpenSkill
from scipy.optimize import minimize_scalar
from scipy.special import expit, logit

from tests.support import prediction_cuts
from tests.support.prediction_cuts import library_chances, log_loss

LOGS = {
    "football": prediction_cuts.football,
    "nfl": prediction_cuts.nfl,
    "tennis": prediction_cuts.tennis,
    "arena": prediction_cuts.arena,
    "llmfao": prediction_cuts.shuffled_llmfao,
    "cars1": partial(prediction_cuts.shuffled_cars, survey=1),
    "cars2": partial(prediction_cuts.shuffled_cars, survey=2),
}
# The best parameters found, in the order of each rater's `STEPS`. `--tune` searches on from here.
TUNED = {
    "football": {Elo: (40, 90), Glicko2: (500, 0.07, 90, 90), OpenSkill: (20, 0.3, 3.75)},
    "nfl": {Elo: (32, 50), Glicko2: (30, 0.2, 100, 30), OpenSkill: (3, 3, 9.25)},
    "tennis": {Elo: (24, 0), Glicko2: (200, 0.07, 0, 30), OpenSkill: (5, 0.3, 0)},
    "arena": {Elo: (4, 0), Glicko2: (150, 0.005, 0, 90), OpenSkill: (5, 0.005, 0)},
    "llmfao": {Elo: (8, 10), Glicko2: (100, 0.001, 10, 90), OpenSkill: (1.5, 0.005, 0.5)},
    "cars1": {Elo: (3, 0), Glicko2: (1000, 0.0015, 0, 90), OpenSkill: (0.5, 0.002, 0)},
    "cars2": {Elo: (12, 0), Glicko2: (700, 0.01, 0, 90), OpenSkill: (1.5, 0.01, 0)},
}
OURS = {"Steady fit": {"estimate.model": "steady"}, "The defaults": {}}
# A smaller gain would not show in the table.
_LEAST_GAIN = 2e-5


def rater_loss(cut, kind, parameters):
    rater, chances = kind(*parameters), []
    for game in cut.past:
        rater.learn(game)
    for period in cut.periods:
        chances += [rater.chance(game) for game in period]
        for game in period:
            rater.learn(game)
    if kind is Elo:
        return log_loss(cut, np.array(chances))
    # The libraries' own chances can be far too sure, so their log-odds get the best factor.
    log_odds = logit(np.clip(chances, 1e-15, 1 - 1e-15))
    return minimize_scalar(lambda factor: log_loss(cut, expit(factor * log_odds)), bounds=(0.05, 3)).fun


def tuned(cut, kind, start):
    """Moves one parameter by one step at a time, until no such move gains."""
    loss = cache(partial(rater_loss, cut, kind))
    best = start
    while True:
        challenger = min(_neighbours(cut, kind, best), key=loss)
        if loss(challenger) > loss(best) - _LEAST_GAIN:
            return best
        best = challenger


def _neighbours(cut, kind, parameters):
    matters = {"home": not all(game.is_neutral for game in cut.past), "days": cut.past[0].date is not None}
    for position, (name, values) in enumerate(kind.STEPS):
        if matters.get(name, True):
            at = values.index(parameters[position])
            for value in values[max(at - 1, 0) : at + 2]:
                yield (*parameters[:position], value, *parameters[position + 1 :])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=LOGS, default=list(LOGS))
    parser.add_argument("--tune", action="store_true", help="search for the raters' parameters, and print those")
    arguments = parser.parse_args()
    if not arguments.tune:
        heading("Log", "Predicted", "Elo", "Glicko-2", "openskill", *OURS)
    for name in arguments.only:
        cut = LOGS[name](arguments.data)
        if arguments.tune:
            for kind, start in TUNED[name].items():
                print(name, kind.__name__, tuned(cut, kind, start), flush=True)
            continue
        losses = [rater_loss(cut, kind, parameters) for kind, parameters in TUNED[name].items()]
        losses += [log_loss(cut, library_chances(cut, settings)) for settings in OURS.values()]
        row(name, f"{sum(map(len, cut.periods)):,}", *(f"{loss:.4f}" for loss in losses))


if __name__ == "__main__":
    main()
