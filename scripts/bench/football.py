"""Predicts international football from 2010, 30 days at a time, with what `streamer backtest` picks from earlier years.

    scripts/venv python scripts/bench/football.py results.csv

The predictions are `BucketRanker`'s and a plain Elo's, and are scored here, so this also checks the command's own sums.
"""

import argparse
import csv
import gzip
import json
import math
import subprocess
import sys
import tempfile
from collections import defaultdict
from datetime import date
from itertools import groupby
from pathlib import Path

from streamer import BucketRanker

Match = dict[str, str | int]

START, PERIOD_DAYS = date(2010, 1, 1), 30
COLUMNS = {
    "a": "home_team",
    "b": "away_team",
    "score_a": "home_score",
    "score_b": "away_score",
    "ts": "date",
    "neutral": "neutral",
}
FIELDS = {f"input.fields.{role}": column for role, column in COLUMNS.items()}


def read_matches(path: Path) -> list[Match]:
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8") as file:
        played = [row for row in csv.DictReader(file) if row["home_score"].isdigit()]
    matches = [row | {column: int(row[column]) for column in ("home_score", "away_score")} for row in played]
    return sorted(matches, key=lambda match: match["date"])


def period_of(match: Match) -> int:
    return (date.fromisoformat(match["date"]) - START).days // PERIOD_DAYS


def home_share(match: Match) -> float:
    return 0.5 if match["home_score"] == match["away_score"] else float(match["home_score"] > match["away_score"])


class Elo:
    def __init__(self, k: float, home: float = 0.0) -> None:
        self.k, self.home, self.ratings = k, home, defaultdict(float)

    def predict_proba_one(self, match: Match) -> dict[str, float]:
        lead = self.ratings[match["home_team"]] - self.ratings[match["away_team"]]
        return {"a": 1 / (1 + 10 ** -((lead + self.home * (match["neutral"] == "FALSE")) / 400))}

    def learn_many(self, matches: list[Match]) -> None:
        for match in matches:
            step = self.k * (home_share(match) - self.predict_proba_one(match)["a"])
            self.ratings[match["home_team"]] += step
            self.ratings[match["away_team"]] -= step


def backtest(matches: list[Match]) -> list[dict]:
    flags = [f"--set={key}={value}" for key, value in FIELDS.items()]
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "matches.jsonl")
        log.write_text("\n".join(map(json.dumps, matches)), encoding="utf-8")
        command = [sys.executable, "-m", "streamer", "backtest", log, "--json", *flags]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    return [json.loads(line) for line in printed.splitlines()]


def log_loss(model: BucketRanker | Elo, earlier: list[Match], later: list[Match]) -> float:
    """A draw is half a win."""
    total = 0.0
    model.learn_many(earlier)
    for _, group in groupby(later, key=period_of):
        period = list(group)
        for match in period:
            chance, won = min(max(model.predict_proba_one(match)["a"], 1e-6), 1 - 1e-6), home_share(match)
            total -= won * math.log(chance) + (1 - won) * math.log(1 - chance)
        model.learn_many(period)
    return total / len(later)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path, help="results.csv of martj42/international_results")
    matches = read_matches(parser.parse_args().results)
    earlier, later = ([match for match in matches if (period_of(match) >= 0) == late] for late in (False, True))
    lines = backtest(earlier)

    print(f"Chosen on {len(earlier):,} matches, and scored on the {len(later):,} from {START}.\n")
    print("| Model | Settings | Log loss |\n|---|---|---|")
    rankers = {"As released": {"counts.min_pair_count": 30}, "The defaults": {}, "Recommended": lines[-1]["settings"]}
    # The detector changes no count, and would only take time.
    fixed = FIELDS | {"drift.detector": "none"}
    rows = [("Elo", line["settings"], Elo(**line["settings"])) for line in lines if line.get("model") == "elo"]
    rows += [(name, settings, BucketRanker(settings=fixed | settings)) for name, settings in rankers.items()]
    for name, settings, model in rows:
        written = ", ".join(f"{key}={value}".lower() for key, value in settings.items())
        print(f"| {name} | {written} | {log_loss(model, earlier, later):.4f} |", flush=True)


if __name__ == "__main__":
    main()
