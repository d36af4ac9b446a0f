"""Simulated voters for the Compose stack, as JSON Lines on standard output.

On the board `models`, a strong model breaks and recovers in turns. The board `snacks` never changes.
"""

import json
import math
import random
import time
from collections.abc import Iterator
from itertools import count, islice

VOTES_A_SECOND = 400
VOTES_BETWEEN_CHANGES = 24_000
BROKEN, FALLS_TO = "birch", 3
LEVELS = {
    "models": ["amber birch", "cedar delta ember", "fjord grove heron inlet", "jade kelp lotus"],
    "snacks": ["mango", "olive pretzel", "radish toast yam"],
}
_LOG_ODDS_A_LEVEL = 0.8


def votes(seed: int = 0) -> Iterator[dict[str, str]]:
    draw = random.Random(seed)
    boards = {
        board: {name: level for level, names in enumerate(levels) for name in names.split()}
        for board, levels in LEVELS.items()
    }
    for index in count():
        board = "snacks" if index % 4 == 3 else "models"
        level = boards[board]
        if board == "models" and index // VOTES_BETWEEN_CHANGES % 2:
            level = level | {BROKEN: FALLS_TO}
        winner, loser = draw.sample(list(level), 2)
        if draw.random() > 1 / (1 + math.exp(_LOG_ODDS_A_LEVEL * (level[winner] - level[loser]))):
            winner, loser = loser, winner
        yield {"board": board, "winner": winner, "loser": loser}


def main() -> None:
    stream = votes()
    while True:
        print("\n".join(map(json.dumps, islice(stream, VOTES_A_SECOND // 4))), flush=True)
        time.sleep(0.25)


if __name__ == "__main__":
    main()
