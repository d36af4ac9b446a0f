"""Running commands and library calls, and which parts of their results are promised.

A promised part must equal the release's. The rest are estimates and wording that may improve, so they are held only
to the release's JSON Schemas and to their invariants.
"""

import copy
import dataclasses
import re
from functools import cache

import numpy as np
from jsonschema import Draft7Validator

import streamer
from tests.release.compare import differences
from tests.release.records import read_json, read_lines

# `*` is every element. The buckets' intervals, like the items', depend on how uncertainty is estimated.
FREE = {
    "bucket_update": ["id", "tiers", "buckets.distortion_interval", "items.*.rank_interval", "items.*.provisional"],
    "drift_alert": ["id", "message", "distortion", "items.*.old_position", "items.*.new_position"],
    "analysis": ["candidates.tiers"],
}
# On larger boards the median comes from a search, which is free to find a better one.
MOST_ITEMS_PINNED = 14
FREE_WHEN_LARGE = ["median", "buckets", "items", "changes.items"]


def run_command(cli, arguments, folder):
    """The status, the messages and the rejections of a command. The working folder must be the release's."""
    rejected = folder / "rejected.jsonl"
    result = cli(*(rejected if each == "REJECTED" else each for each in arguments))
    found = {"status": result.status, "messages": result.messages if "--json" in arguments else []}
    if "REJECTED" in arguments:
        found["rejected"] = [each | {"detail": type(each["detail"]).__name__} for each in read_lines(rejected)]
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


def output_differences(release, released, today):
    """As `differences`, for values that hold messages anywhere inside."""
    faults = [fault for message in _messages_in(today) for fault in message_faults(release, message)]
    return faults or differences(_promised(released), _promised(today))


def message_faults(release, message):
    kind = message["type"]
    if kind == "analysis":
        return differences(*(_types(each) for each in _candidates(message, "median", "tiers")), "/candidates/tiers")
    faults = [f"{error.json_path}: {error.message:.200}" for error in _validator(release, kind).iter_errors(message)]
    if not faults:
        rules = _update_rules(message) if kind == "bucket_update" else _alert_rules(message)
        rules["id"] = re.fullmatch("[0-9a-f]{32}", message["id"])
        faults = [f"{name} makes no sense" for name, holds in rules.items() if not holds]
    return [f"{kind} at event {message.get('events')}: {fault}" for fault in faults]


def _update_rules(update):
    order, items = update["median"]["order"], update["items"]
    low, high = update["buckets"]["distortion_interval"]
    intervals = [each["rank_interval"] for each in items]
    return {
        "median.lower_bound": 0 <= update["median"]["lower_bound"] <= update["median"]["risk"] + 1e-9,
        "buckets.order": [item for bucket in update["buckets"]["order"] for item in bucket] == order,
        "buckets.distortion_interval": 0 <= low <= high,
        "tiers.order": [item for tier in update["tiers"]["order"] for item in tier] == order,
        "tiers.distortion": 0 <= update["tiers"]["distortion"] <= update["median"]["risk"] + 1e-9,
        "items": [each["item"] for each in items] == order,
        "rank_interval": all(1 <= first <= last <= len(order) for first, last in intervals),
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


def _promised(value):
    value = copy.deepcopy(value)
    for message in list(_messages_in(value)):
        if message["type"] == "analysis":
            message["candidates"] = {each["name"]: each for each in message["candidates"]}
        large = message["type"] == "bucket_update" and len(message["items"]) > MOST_ITEMS_PINNED
        for path in FREE[message["type"]] + (FREE_WHEN_LARGE if large else []):
            _drop(message, *path.split("."))
    return value


def _drop(value, key, *rest):
    if not rest:
        value.pop(key, None)
        return
    for each in value if key == "*" else [value[key]]:
        _drop(each, *rest)
