"""Logs with voters, simulated or real, and what the product makes of them."""

import csv

import numpy as np
from scipy.special import expit

from streamer.engine.engine import Engine
from streamer.engine.events import Batch, Event, hashed
from streamer.engine.messages import DriftAlert
from streamer.engine.times import NO_TIME
from streamer.engine.update.estimate import estimate_board
from tests.support import public_data
from tests.support.helpers import settings_of
from tests.support.matches import QUIET

VOTERS = "input.fields.voter=voter"


def vote(first, second, share, voter):
    """`share` is the first item's, of the win."""
    items = (second, first) if share == 0 else (first, second)
    return Event("default", items, (0, int(share != 0.5)), 1.0, NO_TIME, voter=hashed(f"voter {voter}"))


def with_voters(path, column, reader):
    with path.open(encoding="utf-8") as file:
        voters = [row[column] for row in csv.DictReader(file, skipinitialspace=True)]
    return [(*result, voter) for result, voter in zip(reader(path), voters, strict=True)]


def real_logs(data):
    """The arena's log does not say who voted, so it gets simulated voters: most vote once or twice, and a few often."""
    arena, draw = public_data.arena(data / "arena" / "human.json.gz"), np.random.default_rng(0)
    voters = np.repeat(np.arange(len(arena)), np.minimum(draw.zipf(2.2, len(arena)), 200))
    return {
        "arena": [(*result, voter) for result, voter in zip(arena, voters.tolist(), strict=False)],
        "LLMFAO": with_voters(data / "llmfao" / "crowd-comparisons.csv", "worker", public_data.llmfao),
        "cars 1": with_voters(data / "cars" / "prefs1.csv", "User ID", public_data.cars),
    }


def board_of(votes, *flags):
    engine = Engine(settings_of(*QUIET, *flags))
    engine.process(Batch.of([vote(*each) for each in votes]))
    return engine.boards["default"]


def update_after(events, *flags):
    engine = Engine(settings_of(*QUIET, VOTERS, *flags))
    engine.process(Batch.of(events))
    return engine.boards["default"].update("end")


def places_bought(votes, place, seed, *flags, share=0.03):
    """By one voter who lets the item in that `place` beat random rivals, in that `share` of the votes."""
    draw, order = np.random.default_rng(seed), board_of(votes, *flags).update("end").median.order
    item, rivals = order[place], [*order[:place], *order[place + 1 :]]
    stuffed = [(item, rivals[draw.integers(len(rivals))], 1, "stuffer") for _ in range(int(share * len(votes)))]
    # In turn they are spread over the log, come at its start, and come at its end.
    at = [draw.uniform(0, len(votes), len(stuffed)), np.full(len(stuffed), -1), np.full(len(stuffed), np.inf)][seed % 3]
    mixed = _in_order(votes + stuffed, np.r_[np.arange(len(votes)), at])
    return place - board_of(mixed, *flags).update("end").median.order.index(item)


def _in_order(votes, keys):
    return [votes[row] for row in keys.argsort(kind="stable").tolist()]


def held_out_loss(votes, seed, *flags):
    """The log loss on a fifth of the voters, from the others."""
    names = sorted({each[3] for each in votes})
    held = set(np.random.default_rng(seed).permutation(names)[: len(names) // 5].tolist())
    view = board_of([each for each in votes if each[3] not in held], *flags).view()
    found = estimate_board(view)
    first, second, shares, _ = zip(*(each for each in votes if each[3] in held), strict=True)
    chances = found.model.predictions(found.indices(first), found.indices(second))
    return -np.mean(shares * np.log(chances) + np.subtract(1, shares) * np.log(1 - chances))


def coverage(votes, runs, *flags):
    """Of score intervals, where the voters are drawn anew and the truth is the score from all of them."""
    truth = {each.item: each.score for each in board_of(votes, *flags).update("end").items}
    own, draw, held = {}, np.random.default_rng(0), []
    for each in votes:
        own.setdefault(each[3], []).append(each[:3])
    for run in range(runs):
        drawn = enumerate(draw.choice(list(own), len(own)).tolist())
        items = board_of([(*each, (run, at)) for at, voter in drawn for each in own[voter]], *flags).update("end").items
        held += [each.score_interval[0] <= truth[each.item] <= each.score_interval[1] for each in items]
    return np.mean(held)


def crowd(draw, strengths, count, length, voters):
    """Rankings of `length` random items."""
    shown = draw.random((count, len(strengths))).argsort()[:, :length]
    rows = np.take_along_axis(shown, (-strengths[shown] - draw.gumbel(size=shown.shape)).argsort(), 1)
    return [
        Event("default", list(map(str, row)), range(length), 1.0, NO_TIME, voter=hashed(f"voter {voter}"))
        for row, voter in zip(rows.tolist(), voters, strict=False)
    ]


def alert_delay(seed, length, change, *flags):
    """The events from a change to its alert, or None. A `burst` is one voter's reversed votes; a `fall` is real."""
    draw = np.random.default_rng(seed)
    strengths, count = np.linspace(1.5, -1.5, 12), 6000 // length
    # Visits of one to a dozen votes.
    voters = np.repeat(np.arange(9000), np.minimum(draw.zipf(2, 9000), 12)).tolist()
    before, later = crowd(draw, strengths, count, length, voters), voters[count:]
    if change == "burst":
        since = crowd(draw, -strengths, 300, length, ["odd"] * 300) + crowd(draw, strengths, count // 3, length, later)
    else:
        since = crowd(draw, np.r_[0, strengths[1:]], count, length, later)
    messages = Engine(settings_of("recompute.every_events=1e12", *flags)).process(Batch.of(before + since)).messages
    return next((each.events - count for each in messages if isinstance(each, DriftAlert)), None)


def panel(draw, strengths, count, voters, taste=0.5):
    """A few voters in turn, each with a `taste` of their own for each item."""
    own = strengths + taste * draw.normal(size=(voters, len(strengths)))
    who, first = draw.integers(voters, size=count), draw.integers(len(strengths), size=count)
    second = (first + draw.integers(1, len(strengths), count)) % len(strengths)
    won = draw.random(count) < expit(own[who, first] - own[who, second])
    return list(zip(map(str, first), map(str, second), won.astype(int).tolist(), who.tolist(), strict=True))
