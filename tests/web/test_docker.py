"""What can be checked of docker/ without a Docker engine."""

import re
import runpy
import subprocess
from itertools import islice
from pathlib import Path

import yaml

from streamer.config.load import load_settings
from streamer.config.settings import USUAL_PORT
from streamer.engine.engine import Engine
from streamer.observer import StuckTask
from tests.support import local_kafka
from tests.support.helpers import alerts_in, feed, last_updates
from tests.support.web import ladder

ROOT = Path(__file__).resolve().parents[2]
DOCKER = ROOT / "docker"
DOCKERFILE = (DOCKER / "Dockerfile").read_text().replace("\\\n", " ")
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def settings_in(service):
    image = dict(re.findall(r"(STREAMER_\w+)=(\S+)", DOCKERFILE))
    return load_settings(None, image | {name: str(value) for name, value in service["environment"].items()}, [])


def test_the_stacks_addresses_agree():
    kafka, settings = SERVICES["kafka"], settings_in(SERVICES["streamer"])
    assert kafka["image"] == f"apache/kafka:{local_kafka.KAFKA_VERSION}"
    assert settings.kafka == settings_in(SERVICES["voters"]).kafka
    assert f"STACK://{settings.kafka.bootstrap_servers[0]}," in kafka["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert (settings.http.host, settings.http.port) == ("0.0.0.0", USUAL_PORT)
    assert SERVICES["streamer"]["ports"] == [f"127.0.0.1:{USUAL_PORT}:{USUAL_PORT}"]
    assert f'"streamer:{USUAL_PORT}"' in (DOCKER / "prometheus.yml").read_text()


def test_the_image_copies_only_what_the_build_is_sent():
    copied = {name for line in re.findall(r"^COPY (?!--)(.*) \S+$", DOCKERFILE, re.M) for name in line.split()}
    sent = {line[1:].rstrip("/") for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] == "!"}
    assert copied == sent
    assert all((ROOT / name).exists() for name in copied)


def test_the_voters_planted_change_is_found_on_its_board_only():
    voters = runpy.run_path(str(DOCKER / "voters.py"))
    engine, stream = Engine(settings_in(SERVICES["streamer"])), voters["votes"]()
    assert not alerts_in(feed(engine, list(islice(stream, voters["VOTES_BETWEEN_CHANGES"]))))
    for update in last_updates(engine):
        assert list(map(sorted, update["tiers"]["order"])) == list(map(str.split, voters["LEVELS"][update["board"]]))
    [alert] = alerts_in(feed(engine, list(islice(stream, 4000))))
    assert (alert["board"], alert["items"][0]["item"], alert["items"][0]["direction"]) == ("models", "birch", "down")


def test_the_alert_rules_fire_when_they_should(promtool):
    for arguments in (
        ["check", "config", DOCKER / "prometheus.yml"],
        ["test", "rules", Path(__file__).with_name("alerts_test.yml")],
    ):
        done = subprocess.run([promtool, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_and_the_manual_name_real_metrics(service):
    service.feed(ladder("ab"))
    service.observer.counted(1, {"json": 1}, {"repeat": 1})
    service.observer.lag(0, 0)
    service.observer.consuming(frozenset([0]), 1)
    service.observer.stuck([StuckTask(0, 1.0, "why")])
    service.observer.compacted({"votes": False})
    served = {key[0] for key in service.metrics() if key[0].startswith("streamer_")}
    assert set(re.findall(r"streamer_\w+", (DOCKER / "alerts.yml").read_text())) <= served
    documented = set(re.findall(r"`(streamer_\w+)`", (ROOT / "docs" / "monitoring.md").read_text()))
    assert documented == {re.sub("_(bucket|count|sum)$", "", name) for name in served}
