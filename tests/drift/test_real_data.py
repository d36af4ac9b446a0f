import gzip
import random

import pytest

from tests.support.helpers import alerts_in, messages_of, set_flags


def shuffled(path, seed):
    lines = gzip.decompress(path.read_bytes()).splitlines()
    random.Random(seed).shuffle(lines)
    return lines


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_judge_in_the_arena(data, seed):
    """Arena's users, and then a model, judge the same battles."""
    human, model = (shuffled(data / "arena" / f"{judge}.json.gz", seed) for judge in ("human", "gpt-3.5-turbo"))
    delays = [alert["events"] - len(human) for alert in alerts_in(messages_of(human + model))]
    assert 0 < delays[0] <= 3000
    assert len(delays) <= 3


def test_football_in_date_order_is_no_flood(data, cli):
    columns = {"a": "home_team", "b": "away_team", "score_a": "home_score", "score_b": "away_score", "ts": "date"}
    flags = set_flags(
        "recompute.every_events=100000", *(f"input.fields.{role}={name}" for role, name in columns.items())
    )
    alerts = alerts_in(cli("replay", data / "football" / "results.csv.gz", "--json", *flags).messages)
    assert 1 <= len(alerts) <= 15
    assert ("Colombia", "up") in {(mover["item"], mover["direction"]) for alert in alerts for mover in alert["items"]}
