"""Record what the installed release offers, and state that it wrote, in tests/release/records/COMMIT.

scripts/venv python scripts/record_release.py

Run it once, on a clean checkout of the release. It starts a Kafka, unless STREAMER_TEST_BROKER names one. To record an
older commit, run this file with the Python of that commit's own checkout.
"""

import argparse
import gzip
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir, closing
from pathlib import Path
from zipfile import ZipFile

import openpyxl
import pyarrow.feather

# Imported before this checkout joins the path, so that it is the installed one.
import streamer
from tests.release import cases, internals, outputs, records, service, state, surface
from tests.support.helpers import QUICK, run_process, set_flags
from tests.support.local_kafka import Broker
from tests.support.rig import Rig

SOURCE = Path(streamer.__file__).resolve().parent.parent


def write_arrow(path: Path, rows: list[dict]) -> None:
    pyarrow.feather.write_feather(pyarrow.Table.from_pylist(rows), path)


def write_workbook(path: Path, rows: list[dict]) -> None:
    workbook = openpyxl.Workbook()
    for cells in [rows[0].keys(), *(row.values() for row in rows)]:
        workbook.active.append(list(cells))
    workbook.save(path)


def write_zip(path: Path, files: dict[str, str]) -> None:
    with ZipFile(path, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)


WRITERS = {".arrow": write_arrow, ".xlsx": write_workbook, ".zip": write_zip}


def write(name: str, content: object) -> str:
    """Text or bytes as they are, and anything else in the format of the file's name."""
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix in WRITERS:
        WRITERS[path.suffix](path, content)
        return name
    if not isinstance(content, str | bytes):
        content = json.dumps(content, indent=None if path.suffix == ".gz" else 1) + "\n"
    data = content.encode() if isinstance(content, str) else content
    path.write_bytes(gzip.compress(data, mtime=0) if path.suffix == ".gz" else data)
    return name


def record_setting(key: str, scratch: Path) -> dict:
    texts, needs = cases.setting_trials(key, Path("configs/default.yaml").read_text())
    others = {surface.variable_of(other): text for other, text in needs.items()}

    def accepts(text: str) -> bool:
        return internals.setting_value(key, environment=others | {surface.variable_of(key): text}) != internals.REFUSED

    if key not in cases.SPECIAL_TEXTS and accepts("any-text"):
        texts = cases.FREE_TEXTS
    accepted = list(filter(accepts, texts))
    assert accepted, f"tests/release/cases.py has no valid text for {key}"
    return surface.describe_setting(key, accepted, needs, scratch)


def record_surface(scratch: Path) -> None:
    shutil.copytree(SOURCE / "configs", "configs")
    shutil.copytree(SOURCE / "docs" / "schemas", "schemas")
    write("commands.json", surface.describe_command(surface.argument_parser()))
    write("settings.json", {key: record_setting(key, scratch) for key in internals.setting_keys()})
    write("configs.json", {path.name: surface.describe_config(path) for path in sorted(Path("configs").iterdir())})
    write("library.json", surface.describe_library())
    write("package.json", surface.describe_package())


def record_checkpoints(release: Path, scratch: Path) -> None:
    for name, case in cases.CHECKPOINTS.items():
        flags = set_flags(*case["settings"])
        assert run_process("replay", case["before"], "--save", f"checkpoints/{name}.checkpoint", *flags).status == 0
    exported = {key: cases.STATE_TOPICS[cases.EXPORTED][key] for key in ("settings", "before", "after")}
    found = {}
    for name, given in (cases.CHECKPOINTS | {"export": exported}).items():
        case = given | {"file": f"checkpoints/{name}.checkpoint", "traits": cases.traits(given["settings"])}
        found[name] = case | {"result": state.resume_checkpoint(run_process, release, case, scratch)}
    write("checkpoints.json.gz", found)


def record_commands(scratch: Path) -> None:
    found = {}
    for name, arguments in cases.commands().items():
        result = outputs.run_command(run_process, arguments, scratch)
        found[name] = {"arguments": arguments, "traits": cases.traits(arguments), "result": result}
    write("outputs.json.gz", found)


def record_library(release: Path) -> None:
    given = {"rankings": cases.RANKINGS, "p": streamer.pairwise_probabilities(cases.RANKINGS).tolist()}
    write("calls.json", {"given": given, "results": {call: outputs.evaluate(call, **given) for call in cases.CALLS}})
    names = {name: getattr(streamer, name) for name in streamer.__all__} | given
    names |= state.named_logs(release)
    found = {}
    for name, (make, teach, steps) in cases.PICKLES.items():
        made = eval(make, names)
        eval(teach, names | {"it": made})
        case = {"file": write(f"pickles/{name}.pickle", pickle.dumps(made)), "steps": steps}
        case["traits"] = cases.traits(make)
        found[name] = case | {"result": state.resume_pickle(release, case)}
    write("pickles.json.gz", found)


def events_by_board(events: list[dict], settings: list[str], scratch: Path) -> dict[str, int]:
    """Of the boards that are left at the end."""
    log = write(str(scratch / "events.jsonl"), cases.lines(events))
    messages = run_process("replay", log, "--json", "--final", *set_flags(*settings)).messages
    last = {each["board"]: each for each in messages if each["type"] in ("bucket_update", "board_gone")}
    return {board: each["events"] for board, each in sorted(last.items()) if each["type"] == "bucket_update"}


def fill_state_topic(rig: Rig, events: list[dict], case: dict) -> None:
    """Two instances in turn, so that the topic shows a change of owner. The second commits a few events at a time."""
    rig.create(partitions=case["event_partitions"])
    handover, step, done = len(events) - case["last_events"], case["last_events"] // 4, 0
    for stops in ([handover], range(handover + step, len(events) + 1, step)):
        instance = rig.start()
        for stop in stops:
            rig.send(events[done:stop], keyed=True)
            rig.reaches(events_by_board(events[:stop], case["settings"], rig.folder))
            done = stop
        assert instance.end() == 0
    assert done == len(events)


def record_state_topics(release: Path, address: str, scratch: Path) -> None:
    found = {}
    for name, given in cases.STATE_TOPICS.items():
        settings = given["settings"]
        before, after = map(records.read_lines, state.logs_of(release, given))
        with closing(Rig(address, scratch, *QUICK, *settings)) as rig:
            fill_state_topic(rig, before, given)
            rows = state.dump_state_topic(rig)
            if name == cases.EXPORTED:
                assert run_process("export", "checkpoints/export.checkpoint", *rig.arguments()).status == 0
        assert state.boards_changed_since_their_snapshots(rows), f"the topic {name} has only snapshots"
        first, last = (events_by_board(events, settings, scratch) for events in (before, before + after))
        case = given | {
            "file": write(f"state_topics/{name}.json.gz", rows),
            "partitions": given["event_partitions"] if "kafka.sharding=by_key" in settings else 1,
            # A board that gets no more events publishes nothing to wait for.
            "events": {board: count for board, count in last.items() if count != first.get(board)},
            "traits": cases.traits(settings),
        }
        with closing(Rig(address, scratch, *QUICK)) as rig:
            found[name] = case | {"result": state.resume_state_topic(rig, release, case)}
    write("state_topics.json.gz", found)


def record_service(release: Path, address: str, scratch: Path) -> None:
    case = cases.SERVICE | {"events": len(records.read_lines(Path(cases.SERVICE["log"]))) + 2}
    with closing(Rig(address, scratch, *QUICK)) as rig:
        write("service.json.gz", {"run": case | {"result": service.observe_service(run_process, rig, release, case)}})


def record(release: Path, scratch: Path) -> None:
    with ExitStack() as stack:
        stack.enter_context(chdir(release))
        for name, content in cases.logs().items():
            write(name, content)
        record_surface(scratch)
        if not (address := os.environ.get("STREAMER_TEST_BROKER")):
            broker = Broker(scratch / "kafka")
            stack.callback(broker.destroy)
            broker.start()
            address = broker.address
        record_service(release, address, scratch)
        Path("checkpoints").mkdir()
        record_state_topics(release, address, scratch)
        record_checkpoints(release, scratch)
        record_library(release)
        record_commands(scratch)
        write("SHA256SUMS", cases.lines(records.checksums(release)))


def git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", SOURCE, *arguments], text=True).strip()


def main() -> None:
    argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter).parse_args()
    commit = git("rev-parse", "HEAD")[:7]
    target = records.RECORDS / commit
    if target.exists():
        sys.exit(f"{commit} is already recorded, and a record is never rewritten.")
    if git("status", "--porcelain", "streamer", "configs", "docs/schemas", "pyproject.toml"):
        sys.exit(f"{SOURCE} has uncommitted changes, so it is not {commit}.")
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch, commit)
        release.mkdir()
        record(release, Path(scratch))
        shutil.copytree(release, target)
    entry = records.Release(records.declared_version(SOURCE), records.sha256(target / "SHA256SUMS"))
    print(f"Add to RELEASES in tests/release/records.py: {commit!r}: {entry}")


if __name__ == "__main__":
    main()
