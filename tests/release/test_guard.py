"""The guard itself: its records are untouched, and it reports what is planted."""

import argparse
import copy
from dataclasses import make_dataclass

import pytest

from tests.release import surface
from tests.release.compare import differences, setting_differences
from tests.release.outputs import case_differences, output_differences
from tests.release.records import RECORDS, RELEASES, checksums, each_release, read_json, sha256

FIRST, SECOND = RECORDS / "8765b5a", RECORDS / "8e3b4ba"
GONE = object()


def planted(record, path, value):
    """A copy of `record` with `value` at the `path`, whose parts have slashes between them."""
    changed = holder = copy.deepcopy(record)
    *parents, last = [int(part) if part.lstrip("-").isdigit() else part for part in path.split("/")]
    for parent in parents:
        holder = holder[parent]
    if value is GONE:
        del holder[last]
    else:
        holder[last] = value(holder[last]) if callable(value) else value
    return changed


@each_release
def test_a_record_is_never_regenerated(release):
    assert sha256(release / "SHA256SUMS") == RELEASES[release.name].checksum
    assert checksums(release) == (release / "SHA256SUMS").read_text().splitlines()


def test_every_record_is_guarded():
    assert {path.name for path in RECORDS.iterdir() if path.is_dir()} == set(RELEASES)


@pytest.mark.parametrize(
    ("today", "said"),
    [
        (lambda p, order, size=2, *, seed=0, draws=9: 0, None),
        (lambda p, order, size=2, more=1, *, draws=9, seed=0, most=2: 0, None),
        (lambda p, order=None, size=2, *, seed=0, draws=9: 0, None),
        (lambda order, p, size=2, *, seed=0, draws=9: 0, "p/position was 0, and is 1"),
        (lambda p, order, more=1, size=2, *, seed=0, draws=9: 0, "size/position was 2, and is 3"),
        (lambda p, order, size=3, *, seed=0, draws=9: 0, "size/default was '2', and is '3'"),
        (lambda p, order, size, *, seed=0, draws=9: 0, "size/default is gone"),
        (lambda p, order, *, size=2, seed=0, draws=9: 0, "size/kind was"),
        (lambda q, order, size=2, *, seed=0, draws=9: 0, "p is gone"),
        (lambda p, order, size=2, *, seed=0, draws=9, more: 0, "now requires more"),
    ],
)
def test_a_changed_signature(today, said):
    released = surface.describe_signature(lambda p, order, size=2, *, seed=0, draws=9: 0)
    lines = differences(released, surface.describe_signature(today))
    assert said in lines[0] if said else not lines


def test_a_changed_class():
    def described(fields, **members):
        return surface.describe_class(make_dataclass("Result", fields, namespace=members))

    members = {"shape": property(len), "cut": lambda self, at: 0}
    released = described(["order"], **members)
    assert differences(released, described(["order", ("score", float, 0.0)], **members)) == []
    assert differences(released, described(["order", "score"], **members)) == [" now requires score"]
    assert differences(released, described(["order"])) == ["/methods/cut is gone", "/attributes/shape is gone"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"--board": {"action": "append"}, "--seed": {"default": 0}, "--top": {}}, None),
        ({"--board": {"action": "append"}}, "--seed is gone"),
        ({"--board": {}, "--seed": {"default": 0}}, "--board/repeats is gone"),
        ({"--board": {"action": "append"}, "--seed": {"default": 1}}, "--seed/default was 0, and is 1"),
        ({"--board": {"action": "append"}, "--seed": {"default": 0, "nargs": 2}}, "--seed/nargs was"),
        ({"--board": {"action": "append"}, "--seed": {"default": 0}, "file": {}}, "now requires argument 1"),
    ],
)
def test_a_changed_command(flags, said):
    def described(flags):
        parser = argparse.ArgumentParser()
        for flag, options in flags.items():
            parser.add_argument(flag, **options)
        return surface.describe_command(parser)

    lines = differences(described({"--board": {"action": "append"}, "--seed": {"default": 0}}), described(flags))
    assert said in lines[0] if said else not lines


def test_a_changed_default_passes_only_when_it_is_declared():
    released, declared = read_json(FIRST / "settings.json"), {"window.panes": "A reason."}
    today = planted(released, "window.panes/default", 10)
    assert setting_differences(released, today, {}) == ["/window.panes/default was 20, and is 10"]
    assert setting_differences(released, today, declared) == []
    assert setting_differences(released, planted(released, "window.panes", GONE), declared) == ["/window.panes is gone"]
    assert setting_differences(released, planted(released, "window.panes/accepts", {}), declared)


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        ("updates/-1/score", 1000, None),
        ("updates/-1/id", "0" * 32, None),
        ("updates/-1/items/0/provisional", lambda old: not old, None),
        ("updates/-1/median/risk", lambda old: old * (1 + 1e-11), None),
        ("alerts/0/message", "Other words.", None),
        ("updates/-1/median/risk", lambda old: old * (1 + 1e-7), "median/risk was"),
        ("updates/-1/tiers", GONE, "'tiers' is a required property"),
        ("updates/-1/tiers/order", [], "tiers.order makes no sense"),
        ("updates/-1/items/0/provisional", 0, "is not of type 'boolean'"),
        ("updates/-1/trigger", "schedule", "'schedule' is not one of"),
        ("alerts/0/since_event", lambda old: old - 1, "since_event was"),
        ("alerts/0", GONE, "/alerts was"),
        ("metrics/streamer_boards", GONE, "streamer_boards is gone"),
        ("metrics/streamer_lag_records/type", "counter", "type was 'gauge'"),
        ("rejected/0/headers/streamer.cause", GONE, "streamer.cause is gone"),
        ("statuses/run", False, "run was 0, and is False"),
    ],
)
def test_a_changed_output(path, value, said):
    released = read_json(FIRST / "service.json.gz")["run"]["result"]
    lines = output_differences(FIRST, released, planted(released, path, value))
    assert said in lines[0] if said else not lines


@pytest.mark.parametrize(
    ("path", "value"), [("restored/0/3", lambda old: old + 0.25), ("final", lambda old: old + old[:1])]
)
def test_changed_counts(path, value):
    released = read_json(FIRST / "checkpoints.json.gz")["none-auto"]["result"]
    assert output_differences(FIRST, released, planted(released, path, value))


def with_other_scores(change):
    def changed(items):
        return [
            each | {"score": change(each["score"]), "score_interval": sorted(map(change, each["score_interval"]))}
            for each in items
        ]

    return changed


@pytest.mark.parametrize(
    ("name", "path", "value", "said"),
    [
        ("club-time", "messages/-2/items", with_other_scores(lambda score: 1.5 * score - 500), None),
        ("club-time", "messages/-2/median/risk", lambda old: old + 0.5, None),
        ("club-time", "messages/-2/estimate/prior", 3.0, None),
        ("club-time", "messages/-2/voters/design_effect", 1.5, None),
        ("club", "messages/-2/items", with_other_scores(lambda score: 1.5 * score - 500), None),
        ("club", "messages/-2/median/risk", lambda old: old + 0.5, "median/risk was"),
        ("club-time", "messages/-2/items", with_other_scores(lambda score: 2000 - score), "was clearly above"),
        ("club-time", "messages/-2/items/0/score", 0.0, "score_interval makes no sense"),
        ("club-time", "messages/-2/items/0/comparisons", lambda old: old + 1, "comparisons was"),
        ("club-time", "messages/-2/id", "0" * 32, "another id"),
        ("club-time", "messages/-2/estimate/prior", GONE, "$.estimate"),
        ("club-time", "messages/-2/items/0/ranked_above", GONE, "ranked_above"),
        ("club-time", "messages/-2/estimate/side_advantage", None, "side_advantage was"),
        ("club-time", "messages/-2/next_pairs", lambda old: old[:1], "next_pairs was"),
        ("club-time", "messages/-2/voters/count", lambda old: old - 1, "count was"),
        ("club-time", "restored sums/default/amber/ties", 0.0, "ties was"),
    ],
)
def test_an_estimate_may_improve_and_nothing_else_may_change(name, path, value, said):
    case = read_json(SECOND / "checkpoints.json.gz")[name]
    lines = case_differences(SECOND, case, planted(case["result"], path, value))
    assert said in lines[0] if said else not lines


@pytest.mark.parametrize(
    ("shift", "said"), [(-5, None), (5, None), (-500, "before the change"), (500, "over twice as long")]
)
def test_an_alert_may_come_a_little_sooner_or_later(shift, said):
    case = read_json(SECOND / "checkpoints.json.gz")["none-auto"]
    today = copy.deepcopy(case["result"])
    for message in today["messages"]:
        if message.get("detector") == "auto" or message.get("trigger") == "alert":
            message["events"] += shift
        if message.get("detector") == "auto":
            message["since_event"] = min(message["since_event"], message["events"])
    lines = case_differences(SECOND, case, today)
    assert said in lines[0] if said else not lines
    assert case_differences(SECOND, case, planted(today, "messages/-2/coverage/comparisons", 0.0))
