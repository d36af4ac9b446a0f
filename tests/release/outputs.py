"""Running commands and library calls, and which parts of their results are promised.

A promised part must equal the release's. The rest are estimates and wording that may improve, so they are held only
to being there, to the release's JSON Schemas and to their invariants.
"""

import copy
import csv
import dataclasses
import re
from functools import cache
from itertools import permutations

import numpy as np
from jsonschema import Draft7Validator

import streamer
from tests.release import alerts
from tests.release.compare import differences
from tests.release.records import read_json, read_lines

# By the type of the message. `*` is every element. Intervals and tiers depend on how uncertainty is estimated, and
# scores on the prior, even beside plain win shares.
FREE = {
    "bucket_update": [
        *("id", "tiers", "tier_changes.items", "buckets.distortion_interval", "next_pairs.*"),
        *(f"items.*.{name}" for name in ("rank_interval", "provisional", "placed", "tier")),
        *(f"items.*.{name}" for name in ("score", "score_interval", "ranked_above")),
        *(f"estimate.{name}" for name in ("prior", "model_weight", "overlooked_side_advantage")),
        *(f"estimate.side_advantage.{name}" for name in ("points", "interval", "win_chance")),
        *(f"voters.{name}" for name in ("weight_kept", "design_effect", "unusual")),
        *(f"voters.busiest.*.{name}" for name in ("weight_kept", "agreement", "expected_agreement")),
    ],
    "drift_alert": [
        *("id", "message", "distortion"),
        *(f"items.*.{when}_position{part}" for when in ("old", "new") for part in ("", "_interval")),
    ],
    "board_gone": [],
    "analysis": ["candidates.tiers"],
    "table": [
        f"{name}.cells.*"
        for name in ("tier", "score", "score_low", "score_high", "rank_low", "rank_high", "movement", "status")
    ],
    "trial": ["settings", "log_loss", "accuracy", "calibration_error", "gain", "noise", "recommended"],
    "reliability": ["bands"],
    "recommendation": ["settings"],
}
# What else is free in the updates of a case that has this trait.
FREE_WITH = {
    "learned estimate": [
        *(f"median.{name}" for name in ("order", "risk", "lower_bound")),
        *(f"buckets.{name}" for name in ("order", "distortion", "log10_dimension", "epsilon")),
        *("items.*.rank", "changes.items", "coverage.pairs_topped_up", "estimate.method"),
    ],
    # Release 8e3b4ba went on counting an event in these after it was undone.
    "undos": ["window.events", "voters.busiest"],
}
# On larger boards the median comes from a search, which is free to find a better one.
MOST_ITEMS_PINNED = 14
FREE_WHEN_LARGE = ["median", "buckets", "items", "changes.items"]
WITH_SCHEMAS = ("bucket_update", "drift_alert", "board_gone")


def run_command(cli, arguments, folder):
    """The status of a command, and what it wrote for programs. The working folder must be the release's."""
    written = {"REJECTED": folder / "rejected.jsonl", "TABLE": folder / "table.csv", "FOLDER": folder / "samples"}
    written["FOLDER"].mkdir(exist_ok=True)
    result = cli(*(written.get(each, each) for each in arguments))
    found = {"status": result.status, "messages": result.messages if "--json" in arguments else []}
    if "REJECTED" in arguments:
        rejected = read_lines(written["REJECTED"])
        found["rejected"] = [each | {"detail": type(each["detail"]).__name__} for each in rejected]
    if "TABLE" in arguments:
        header, *rows = csv.reader(written["TABLE"].read_text(encoding="utf-8").splitlines())
        columns = {name: {"position": at, "cells": [row[at] for row in rows]} for at, name in enumerate(header)}
        found["table"] = {"type": "table", **columns}
    if "FOLDER" in arguments:
        found["files"] = {path.name: True for path in sorted(written["FOLDER"].iterdir())}
    if "voter" in arguments[:1]:
        found["printed"] = result.out
    return found


def evaluate(expression, **names):
    """The value, as JSON, of an expression on the public names and `names`."""
    try:
        return _plain(eval(expression, {name: getattr(streamer, name) for name in streamer.__all__} | names))
    except ValueError:
        return "raises ValueError"


def _plain(value):
    if dataclasses.is_dataclass(value):
        return {each.name: _plain(getattr(value, each.name)) for each in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def output_differences(release, released, today, traits=(), *, restarts=False):
    """As `differences`, for values that hold messages anywhere inside."""
    faults = [fault for message in _messages_in(today) for fault in message_faults(release, message)]
    if faults:
        return faults
    moved = alerts.moved_alerts(_messages_in(released), _messages_in(today))
    faults = [fault for old, new in moved for fault in alerts.timing_faults(old, new)]
    faults += differences(
        *(alerts.without_timing(_promised(each, traits), moved, restarts) for each in (released, today))
    )
    if faults:
        return faults
    updates = (_scored(alerts.without_timing(each, moved, restarts)) for each in (released, today))
    return [fault for old, new in zip(*updates, strict=False) for fault in _estimate_faults(old, new)]


def case_differences(release, case, today):
    restarts = "drift.restart_counts=true" in case.get("arguments", [])
    return output_differences(release, case["result"], today, case.get("traits", ()), restarts=restarts)


def message_faults(release, message):
    kind = message["type"]
    if kind == "analysis":
        return differences(*(_types(each) for each in _candidates(message, "median", "tiers")), "/candidates/tiers")
    if kind not in WITH_SCHEMAS:
        return []
    faults = [f"{error.json_path}: {error.message:.200}" for error in _validator(release, kind).iter_errors(message)]
    if not faults:
        rules = {"id": re.fullmatch("[0-9a-f]{32}", message["id"])}
        if kind == "bucket_update":
            rules |= _update_rules(message)
        if _has_scores(message):
            rules |= _score_rules(message)
        if kind == "drift_alert":
            rules |= _alert_rules(message)
        faults = [f"{name} makes no sense" for name, holds in rules.items() if not holds]
    return [f"{kind} at event {message.get('events')}: {fault}" for fault in faults]


def _has_scores(message):
    """The first release's updates have none."""
    return message["type"] == "bucket_update" and "estimate" in message


def _scored(value):
    return filter(_has_scores, _messages_in(value))


def _estimate_faults(released, today):
    """A better estimate may move every score, but it keeps what the release was sure of."""
    scores = {each["item"]: each["score"] for each in today["items"]}
    faults = [
        f"{above['item']} was clearly above {below['item']}, and is not above it"
        for above, below in permutations(released["items"], 2)
        if above["score_interval"][0] > below["score_interval"][1]
        and {above["item"], below["item"]} <= scores.keys()
        and scores[above["item"]] <= scores[below["item"]]
    ]
    same_lists = all(released[cut]["order"] == today[cut]["order"] for cut in ("buckets", "tiers"))
    if same_lists and not released["truncated"] and released["id"] != today["id"]:
        faults.append("the same buckets and tiers have another id")
    sides = released["estimate"]["side_advantage"], today["estimate"]["side_advantage"]
    if sides[0] and sides[0]["interval"][0] > 0 >= sides[1]["points"]:
        faults.append("side a had a clear advantage, and has none")
    return [f"{released['board']} at event {released['events']}: {fault}" for fault in faults]


def _update_rules(update):
    order, items = update["median"]["order"], update["items"]
    low, high = update["buckets"]["distortion_interval"]
    size = update["truncated"]["total"] if update.get("truncated") else len(order)
    intervals = [each["rank_interval"] for each in items]
    return {
        "median.lower_bound": 0 <= update["median"]["lower_bound"] <= update["median"]["risk"] + 1e-9,
        "buckets.order": [item for bucket in update["buckets"]["order"] for item in bucket] == order,
        "buckets.distortion_interval": 0 <= low <= high,
        "tiers.order": [item for tier in update["tiers"]["order"] for item in tier] == order,
        "tiers.distortion": 0 <= update["tiers"]["distortion"] <= update["median"]["risk"] + 1e-9,
        "items": [each["item"] for each in items] == order,
        "rank_interval": all(1 <= first <= last <= size for first, last in intervals),
    }


def _score_rules(update):
    items = update["items"]
    return {
        "rank": [each["rank"] for each in items] == list(range(1, len(items) + 1)),
        "tier": [(each["item"], each["tier"]) for each in items]
        == [(item, number) for number, tier in enumerate(update["tiers"]["order"], 1) for item in tier],
        "score_interval": all(
            each["score_interval"][0] <= each["score"] <= each["score_interval"][1] for each in items
        ),
        "next_pairs": all(
            len(set(pair) & set(update["median"]["order"])) == 2 for pair in update.get("next_pairs", [])
        ),
    }


def _alert_rules(alert):
    return {
        "since_event": 1 <= alert["since_event"] <= alert["events"],
        "distortion": min(alert["distortion"]["before"], alert["distortion"]["after"]) >= 0,
        "a position": all(min(each["old_position"], each["new_position"]) >= 1 for each in alert["items"]),
        "message": alert["message"].strip(),
    }


@cache
def _validator(release, kind):
    return Draft7Validator(read_json(release / "schemas" / f"{kind}.schema.json"))


def _candidates(analysis, *names):
    return [next((each for each in analysis["candidates"] if each["name"] == name), {}) for name in names]


def _types(fields):
    return {name: type(value).__name__ for name, value in fields.items()}


def _messages_in(value):
    if isinstance(value, dict) and value.get("type") in FREE:
        yield value
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _messages_in(each)


def _promised(value, traits):
    value = copy.deepcopy(value)
    if isinstance(value, dict) and "messages" in value:
        value["messages"] = _without_searched_trials(value["messages"])
    for message in list(_messages_in(value)):
        free = FREE[message["type"]]
        if message["type"] == "analysis":
            message["candidates"] = {each["name"]: each for each in message["candidates"]}
        if message["type"] == "trial" and message["model"] != "streamer":
            # A coin and Elo owe nothing to the estimate, but for how they compare with it.
            free = ["gain", "noise"]
        if message["type"] == "bucket_update":
            free = free + [path for trait in traits for path in FREE_WITH[trait]]
            if len(message["items"]) > MOST_ITEMS_PINNED:
                free = free + FREE_WHEN_LARGE
            if "learned estimate" in traits:
                message["items"].sort(key=lambda each: each["item"])
        for path in free:
            _blank(message, *path.split("."))
    return value


def _without_searched_trials(messages):
    """Which settings a backtest tries, beside the current ones, depends on how those before them did."""
    return [each for each in messages if each.get("model") != "streamer" or each["current"]]


def _blank(value, key, *rest):
    """Leaves only the fact that the path is there."""
    if key == "*":
        places = range(len(value)) if isinstance(value, list) else []
    else:
        places = [key] if isinstance(value, dict) and key in value else []
    for place in places:
        if rest:
            _blank(value[place], *rest)
        else:
            value[place] = "(free)"
