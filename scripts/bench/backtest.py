"""How often `streamer backtest` keeps the defaults or recommends each setting, on simulated games whose truth is known.

scripts/venv python scripts/bench/backtest.py
"""

import argparse

from streamer.api.intake import batch_of
from streamer.config.settings import Settings
from streamer.decode.parser import EventParser
from streamer.engine.backtest.history import Recorder
from streamer.engine.backtest.plan import Start, make_plan
from streamer.engine.backtest.search import Search
from tests.support.games import games

LOGS = {
    "300 steady games of 8 teams": {"count": 300},
    "3,000 steady games of 20 teams, a fifth tied": {"count": 3000, "teams": 20, "ties": 0.2},
    "1,000 steady games of 100 teams that hardly differ": {"count": 1000, "teams": 100, "spread": 0.1},
    "3,000 games of 20 teams, with a home advantage of 70 points": {"count": 3000, "teams": 20, "home": 0.4},
    "3,000 games of 20 teams, with new strengths after 1,500": {"count": 3000, "teams": 20, "redrawn_every": 1500},
    "The same after 2,700": {"count": 3000, "teams": 20, "redrawn_every": 2700},
}
KEYS = ("estimate.model", "window.half_life", "estimate.side_advantage", "estimate.prior")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds, settings = parser.parse_args().seeds, Settings()
    print("| Log | The defaults | Steady | Half-life | Side | Prior |\n|---|---|---|---|---|---|")
    for name, options in LOGS.items():
        choices = []
        for seed in range(seeds):
            recorder = Recorder(settings)
            recorder.add(batch_of(games(seed=seed, **options), EventParser(settings)))
            plan = make_plan(recorder.history(), settings, None, Start())
            choices.append(Search(plan, settings, lambda _: None).run().settings())
        counts = [choices.count({})] + [sum(key in each for each in choices) for key in KEYS]
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
