"""`BucketRanker` one event at a time: its pace beside openskill's, and what its stepped predictions cost."""

import argparse
import json
import math
import time
from pathlib import Path

from harness import events_of, heading, row
from openskill.models import PlackettLuce

from streamer import BucketRanker
from streamer.api import predictor
from tests.support import public_data

OUTCOMES = {1: "a", 0: "b", 0.5: "tie"}


def ours(results, *, predicts=False, watches=False, **parameters):
    ranker, chances = BucketRanker(**parameters), []
    for first, second, share in results:
        if predicts:
            chances.append(ranker.predict_proba_one({"a": first, "b": second})["a"])
        ranker.learn_one({"a": first, "b": second, "outcome": OUTCOMES[share]})
        if watches and ranker.drift_detected:
            chances.clear()
    # So that no event is left waiting.
    ranker.report()
    return chances


def openskill(results, *, predicts=False):
    model, ratings, chances = PlackettLuce(), {}, []
    for first, second, share in results:
        teams = [[ratings.get(first) or model.rating()], [ratings.get(second) or model.rating()]]
        if predicts:
            chances.append(model.predict_win(teams)[0])
        (ratings[first],), (ratings[second],) = model.rate(teams, ranks=[1 - share, share])
    return chances


def microseconds(work, results, **options):
    def once():
        start = time.process_time()
        work(results, **options)
        return time.process_time() - start

    work(results[:2000], **options)
    return sorted(once() for _ in range(3))[1] / len(results) * 1e6


def log_loss(results, chances):
    losses = (
        -share * math.log(max(chance, 1e-6)) - (1 - share) * math.log(max(1 - chance, 1e-6))
        for (_, _, share), chance in zip(results, chances, strict=True)
    )
    return sum(losses) / len(results)


def pace(logs):
    heading("Log", "Work", "Ours, µs", "openskill, µs", "Speed ratio")
    for name, results in logs.items():
        for work, options in (("learn", {}), ("predict, learn", {"predicts": True})):
            own, other = (microseconds(each, results, **options) for each in (ours, openskill))
            row(name, work, f"{own:.1f}", f"{other:.1f}", f"{other / own:.2f}×")
        row(name, "learn, read `drift_detected`", f"{microseconds(ours, results[:5000], watches=True):.1f}", "", "")


def loss(logs):
    heading("Log", "Setting", "A fit for each event", "Stepped", "openskill")
    steady = {"settings": {"estimate.model": "steady"}}
    sided = {"settings": {"estimate.model": "steady", "estimate.side_advantage": True}}
    for name, whole in logs.items():
        results = whole[-9000:]
        for parameters in (steady, {"window": 1000}, {"half_life": 2000}, sided)[:: 1 if name == "football" else 4]:
            stepped = ours(results, predicts=True, **parameters)
            share, predictor._SHARE_STEPPED = predictor._SHARE_STEPPED, 0
            exact = ours(results, predicts=True, **parameters)
            predictor._SHARE_STEPPED = share
            columns = exact, stepped, openskill(results, predicts=True)
            row(name, parameters, *(f"{log_loss(results, each):.4f}" for each in columns))


def main():
    parts = {each.__name__: each for each in (pace, loss)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    simulated = (json.loads(event) for _, event in events_of(100, 30_000))
    logs = {
        "arena": public_data.arena(arguments.data / "arena" / "human.json.gz"),
        "LLMFAO": public_data.llmfao(arguments.data / "llmfao" / "crowd-comparisons.csv"),
        "football": public_data.football(arguments.data / "football" / "results.csv.gz"),
        "100 simulated items": [(each["winner"], each["loser"], 1) for each in simulated],
    }
    for name in arguments.only:
        parts[name](logs)


if __name__ == "__main__":
    main()
