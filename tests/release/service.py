"""One life of the service, seen from outside: its routes, metrics, records and the commands around it."""

import json
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from tests.release.state import regular_messages
from tests.release.surface import offered
from tests.support.local_kafka import free_ports
from tests.support.rig import STREAMER, wait_for

# The values of these depend on the wall clock.
TIMED = ("_seconds", "streamer_updates")


def observe_service(cli, rig, release, case):
    [port] = free_ports(1)
    rig.flags += case["settings"]
    rig.create("rejected", configs={"max.message.bytes": "10000"})
    service = rig.start(f"http.port={port}", "log.format=json")
    service.says(rig.topic("events"))
    found = {"waiting": {path: _route(port, path) for path in ("/healthz", "/readyz")}}

    statuses = {"produce": cli("produce", release / case["log"], *rig.arguments()).status}
    found["produced"] = [_record(each) | {"value": json.loads(each.value())} for each in rig.read("events")[:20]]
    rig.send([each and each.encode() for each in case["records"]], key="key")
    last = rig.reaches({"default": case["events"]})["default"]
    wait_for(lambda: json.loads(_get(port, "/api/update")[2]) == last, "the page to have the last update")
    watcher = rig.start(command=(*STREAMER, "watch", "--json"))
    found["running"] = {path: _route(port, path) for path in case["routes"]}
    found["metrics"] = _metrics(_get(port, "/metrics")[2].decode().replace(rig.name, "GROUP"))
    found["openmetrics"] = _get(port, "/metrics", Accept="application/openmetrics-text; version=1.0.0")[:2]
    statuses["reset while running"] = cli("reset", "--yes", *rig.arguments()).status
    watcher.says(last["id"])
    statuses |= {"run": service.end(), "watch": watcher.end()}

    found |= regular_messages(rig)
    found["keys"] = {role: sorted({each.key().decode() for each in rig.read(role)}) for role in ("updates", "alerts")}
    found["rejected"] = [_rejected(each, rig) for each in rig.read("rejected")]
    found["log line"] = {key: type(value).__name__ for key, value in json.loads(service.log.splitlines()[-1]).items()}
    watched, published = cli("watch", "--once", "--json", *rig.arguments()), rig.messages() + rig.messages("alerts")
    found["watch shows all"] = sorted(map(json.dumps, watched.messages)) == sorted(map(json.dumps, published))
    statuses["watch --once"] = watched.status
    if case.get("backup"):
        found["backup"] = _backup(cli, rig)
    statuses["reset without --yes"] = cli("reset", *rig.arguments()).status
    statuses["reset"] = cli("reset", "--yes", *rig.arguments()).status
    return found | {"statuses": statuses, "boards after reset": list(rig.stored_boards())}


def _backup(cli, rig):
    """Export, discard a board, and load the export. Gives each command's status, and the boards that it leaves."""
    file, found = rig.folder / "backup.checkpoint", {}
    steps = {
        "export": ["export", file],
        "discard an unknown board": ["reset", "--yes", "--board", "missing"],
        "discard a board": ["reset", "--yes", "--board", "default"],
        "load": ["reset", "--yes", "--load", file, "--offsets", "exported"],
    }
    for name, arguments in steps.items():
        status = cli(*arguments, *rig.arguments()).status
        found[name] = {"status": status, "events": [[key, each.events] for key, each in rig.stored_boards().items()]}
    return found | {"gone": [each for each in rig.messages() if each["type"] == "board_gone"]}


def _get(port, path, **headers):
    connection = HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET", path, headers=headers)
        response = connection.getresponse()
        return [response.status, response.headers.get_content_type(), response.read()]
    finally:
        connection.close()


def _route(port, path):
    status, content_type, body = _get(port, path)
    fields = json.loads(body) if content_type == "application/json" else {}
    types = {key: type(fields[key]).__name__ for key in ("error", "silent_seconds") if key in fields}
    if path.startswith("/api/next_pairs") and "next_pairs" in fields:
        types["next_pairs"] = [[type(item).__name__ for item in pair] for pair in fields["next_pairs"]]
    return {"status": status, "content type": content_type, "json": fields | types}


def _metrics(text):
    found = {}
    for family in text_string_to_metric_families(text):
        if not family.name.startswith("streamer_"):
            continue
        samples = {}
        for name, labels, value, *_ in family.samples:
            about = samples.setdefault(name, {"labels": offered(labels), "values": {}})
            if not family.name.endswith(TIMED):
                # Summed by each label, so that a series may be split by a new one.
                for selector in ["all", *map("=".join, labels.items())]:
                    about["values"][selector] = about["values"].get(selector, 0.0) + value
        found[family.name] = {"type": family.type, "samples": samples}
    return found


def _record(record):
    return {"key": record.key().decode(), "headers": {name: value.decode() for name, value in record.headers() or []}}


def _rejected(record, rig):
    found = _record(record) | {"value": record.value()[:100].decode()}
    headers = found["headers"]
    headers["streamer.position"] = headers["streamer.position"].replace(rig.name, "GROUP")
    headers["streamer.detail"] = bool(headers["streamer.detail"])
    return found
