"""Draws docs/concepts.png from the simulated arena. It needs matplotlib and pandas."""

from itertools import accumulate, pairwise
from pathlib import Path

import pandas
from matplotlib import pyplot

import streamer

BEFORE_CHANGE, WINDOW, STEP = 5000, 1000, 100
ORANGE, RED, BLUE = "#c2670a", "#d9342b", "#3b7dd8"


def main() -> None:
    votes = pandas.read_csv(streamer.sample("arena"))
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained", width_ratios=(3, 2))

    standings = streamer.rank(votes[:BEFORE_CHANGE])
    standings.plot(ax=left)
    left.set(xlim=(690, 1375), ylabel="the median order")
    left.set_title(f"One order, cut in two ways, after {BEFORE_CHANGE:,} votes", loc="left")
    edges = [0, *accumulate(map(len, standings.report()["buckets"]["order"]))]
    for number, (first, end) in enumerate(pairwise(edges), 1):
        left.plot([1275] * 2, [first - 0.3, end - 0.7], color=ORANGE, linewidth=2)
        left.text(1281, (first + end - 1) / 2, f"bucket {number}", color=ORANGE, va="center", fontsize="small")

    ranker, scores = streamer.BucketRanker(window=WINDOW), {}
    for start in range(0, len(votes), STEP):
        ranker.learn_many(votes[start : start + STEP])
        scores[start + STEP] = {each["item"]: each["score"] for each in ranker.report()["items"] if each["placed"]}
        for alert in ranker.alerts:
            right.axvspan(alert["since_event"], alert["events"], color=RED, alpha=0.12, linewidth=0)
            right.axvline(alert["events"], color=RED)
            right.text(alert["events"], 1385, "alert: birch fell ", color=RED, ha="right")
    history = pandas.DataFrame(scores).T.loc[WINDOW:]
    right.plot(history.drop(columns="birch"), color="#bbbbbb", linewidth=0.8)
    right.plot(history["birch"], color=BLUE, linewidth=2)
    right.set(ylim=(650, 1430), xlabel="votes", ylabel=f"score over the last {WINDOW:,} votes")
    right.set_title("Drift", loc="left")
    right.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parent.parent / "docs" / "concepts.png", dpi=100)


if __name__ == "__main__":
    main()
