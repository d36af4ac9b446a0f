"""Random logs with every kind of event, and the counts that they define."""

import random
from collections import Counter
from itertools import combinations


def mixed_log(seed, count, *, boards=("default",), churn=False, weights=(1, 1, 0.1, 2.7), flip_at=None):
    """Times are in milliseconds, a second apart. With `churn`, items keep arriving and leaving."""
    draw, log = random.Random(seed), []
    for index in range(count):
        first = index // 4 if churn else 0
        sign = -1 if flip_at is not None and index >= flip_at else 1
        items = draw.sample(range(first, first + 7), draw.choice([1, 2, 2, 2, 3, 5]))
        items = [f"i{item}" for item in sorted(items, key=lambda item: sign * item + draw.gauss(0, 2))]
        if len(items) == 2:
            outcome = {"a": items[0], "b": items[1], "outcome": draw.choice(["a", "a", "b", "tie"])}
            event = draw.choice([outcome, {"winner": items[0], "loser": items[1]}])
        elif len(items) == 5:
            event = {"ranking": [items[0], items[1:3]], "unranked": items[3:]}
        else:
            event = {"ranking": items}
        log.append(event | {"board": draw.choice(boards), "weight": draw.choice(weights), "ts": 10**12 + 1000 * index})
    return log


def levels_of(event):
    """The ranked items in groups, best first, and the unranked ones."""
    if "winner" in event:
        return [[event["winner"]], [event["loser"]]], []
    if "outcome" in event:
        a, b = event["a"], event["b"]
        return {"a": [[a], [b]], "b": [[b], [a]], "tie": [[a, b]]}[event["outcome"]], []
    return [each if isinstance(each, list) else [each] for each in event["ranking"]], event.get("unranked", [])


def recount(events, scale=lambda index, event: 1):
    wins = Counter()
    for index, event in enumerate(events):
        weight = event.get("weight", 1) * scale(index, event)
        groups, unranked = levels_of(event)
        for better, worse in combinations([*groups, unranked], 2):
            wins.update({(i, j): weight for i in better for j in worse})
        for group in groups:
            wins.update({(i, j): weight / 2 for i in group for j in group if i != j})
    return dict(wins)
