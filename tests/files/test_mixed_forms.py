"""A log may mix the native forms in any way, and every format reads it as Kafka's records would be read."""

import random

import pytest

from tests.support.formats import WRITERS
from tests.support.helpers import complaints_in, messages_of

NAMES = [
    ["amber", "birch", "cedar", "dune", "elm"],
    [1, 2, 3, 4, 5],
    [0, 1, 2, 10, 11],
    ["a", "b", "c", "d", "e"],
    ["A", "B", "C", "D", "X"],
    ["home", "left", "W", "x > y", "p, q"],
]


def mixed_log(seed):
    draw = random.Random(seed)
    names = draw.choice(NAMES)[: draw.choice([3, 5])]
    shares = [draw.choice([0.05, 1, 1, 10]) for _ in range(3)]
    outcomes = draw.choice([["a", "b", "tie"], ["a", "b"], ["tie"], ["a"]])
    has_times, has_weights, has_boards = (draw.random() < 0.3 for _ in range(3))
    log = []
    for number, form in enumerate(
        draw.choices(["result", "outcome", "ranking"], shares, k=draw.choice([2, 5, 30, 130]))
    ):
        first, second, third, *rest = draw.sample(names, len(names))
        if form == "result":
            record = {"winner": first, "loser": second}
        elif form == "outcome":
            record = {"a": first, "b": second, "outcome": draw.choice(outcomes)}
        else:
            record = {"ranking": draw.choice([[first, second], [first, second, third], [first, [second, third]]])}
            if rest and draw.random() < 0.3:
                record["unranked"] = rest
        if has_times:
            record["ts"] = 1_700_000_000 + 60 * number
        if has_weights and draw.random() < 0.5:
            record["weight"] = draw.choice([0.5, 2.0, 3.0])
        if has_boards and draw.random() < 0.5:
            record["board"] = "other"
        log.append(record)
    return log


@pytest.mark.parametrize("ending", WRITERS)
def test_the_command_gives_what_the_records_do_one_by_one(cli, log_file, ending):
    for number in range(25):
        seed = f"{ending} {number}"
        log = mixed_log(seed)
        result = cli("replay", log_file(WRITERS[ending](log), f"log.{ending}"), "--json", "--final")
        assert (result.status, complaints_in(result.err)) == (0, ""), seed
        *updates, summary = result.messages
        expected = {update["board"]: update for update in messages_of(log) if update["type"] == "bucket_update"}
        assert summary["accepted"] == len(log), seed
        assert {each["board"]: each["items"] for each in updates if each["type"] == "bucket_update"} == {
            board: update["items"] for board, update in expected.items()
        }, seed
