"""A real `streamer run`, seen from outside."""

import json

import pytest
from playwright.sync_api import expect

from tests.support.helpers import reversed_votes, votes
from tests.support.rig import wait_for
from tests.support.web import Client, free_port

pytestmark = [pytest.mark.kafka, pytest.mark.browser]


def start(rig):
    client = Client(free_port())
    instance = rig.start(f"http.port={client.port}", "log.format=json")
    instance.says(client.url)
    return instance, client


def phase_of(client):
    return client.get("/readyz").json["phase"]


def test_from_waiting_through_a_takeover(rig, visit):
    first, client = start(rig)
    first.says("does not exist")
    assert (client.get("/healthz").status, client.get("/readyz").status) == (200, 503)
    page = visit(client.url)
    expect(page.locator("#status")).to_have_text("Waiting for Kafka")

    rig.create()
    rig.send([*votes(1000), b"{broken", None, *reversed_votes(votes(555, seed=1))])
    published = rig.reaches({"default": 1555})["default"]
    wait_for(lambda: client.get("/api/update").json == published, "the last update")
    expect(page.locator(".item bdi")).to_have_text(published["current"]["order"])
    expect(page.locator("#latest-alert")).to_contain_text(rig.messages("alerts")[-1]["message"])
    metrics = client.metrics()
    expected = {
        ("streamer_events_accepted_total",): 1555,
        ("streamer_events_rejected_total", "json"): 1,
        ("streamer_events_skipped_total", "tombstone"): 1,
        ("streamer_lag_records", "0"): 0,
        ("streamer_updates_total",): len(rig.messages()),
        ("streamer_board_alerts_total", "default"): len(rig.messages("alerts")),
        ("streamer_board_distortion", "default"): published["buckets"]["distortion"],
        ("streamer_restore_seconds_count",): 1,
    }
    assert {key: metrics[key] for key in expected} == expected
    assert min(metrics[f"streamer_{work}_seconds_sum",] for work in ("commit", "recompute")) > 0

    second, other = start(rig)
    wait_for(lambda: {phase_of(client), phase_of(other)} == {"running", "standby"}, "one of each")
    wait_for(lambda: other.get("/api/update").json == published, "the other instance's board")
    assert other.get("/api/boards").json == client.get("/api/boards").json
    assert other.get("/api/update", local="true").status == 404
    assert first.end() == 0
    wait_for(lambda: other.get("/api/update", local="true").json == published, "the restored board")
    expect(visit(other.url).locator(".item bdi")).to_have_text(published["current"]["order"])
    assert second.end() == 0
    assert json.loads(first.log.splitlines()[-1])["message"] == "stopped"
    assert {json.loads(line)["level"] for line in first.log.splitlines()} == {"info", "warning"}
