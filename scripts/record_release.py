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
from collections import Counter
from contextlib import ExitStack, chdir, closing
from pathlib import Path

import pyarrow.parquet

# Imported before this checkout joins the path, so that it is the installed one.
import streamer
from tests.release import cases, internals, outputs, records, service, state, surface
from tests.support.helpers import QUICK, run_process, set_flags
from tests.support.local_kafka import Broker
from tests.support.rig import Rig

SOURCE = Path(streamer.__file__).resolve().parent.parent


def write(name: str, content: object) -> str:
    """Text or bytes as they are, and anything else in the format of the file's name."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    if path.suffix == ".parquet":
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(content), path)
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
    Path("checkpoints").mkdir()
    found = {}
    for name, settings in cases.CHECKPOINTS.items():
        case = {"file": f"checkpoints/{name}.checkpoint", "settings": settings}
        assert run_process("replay", state.BEFORE, "--save", case["file"], *set_flags(*settings)).status == 0
        found[name] = case | {"result": state.resume_checkpoint(run_process, release, case, scratch)}
    write("checkpoints.json.gz", found)


def record_commands(scratch: Path) -> None:
    found = {
        name: {"arguments": arguments, "result": outputs.run_command(run_process, arguments, scratch)}
        for name, arguments in cases.commands().items()
    }
    write("outputs.json.gz", found)


def record_library(release: Path) -> None:
    given = {"rankings": cases.RANKINGS, "p": streamer.pairwise_probabilities(cases.RANKINGS).tolist()}
    write("calls.json", {"given": given, "results": {call: outputs.evaluate(call, **given) for call in cases.CALLS}})
    names = {name: getattr(streamer, name) for name in streamer.__all__} | given
    names |= {"before": records.read_lines(Path(state.BEFORE)), "after": records.read_lines(Path(state.AFTER))}
    found = {}
    for name, (make, teach, steps) in cases.PICKLES.items():
        made = eval(make, names)
        eval(teach, names | {"it": made})
        case = {"file": write(f"pickles/{name}.pickle", pickle.dumps(made)), "steps": steps}
        found[name] = case | {"result": state.resume_pickle(release, case)}
    write("pickles.json.gz", found)


def events_by_board(events: list[dict]) -> Counter[str]:
    return Counter(board for board, _ in {(each["board"], each["id"]) for each in events})


def record_state_topics(release: Path, address: str, scratch: Path) -> None:
    before, after = records.read_lines(Path(state.BEFORE)), records.read_lines(Path(state.AFTER))
    found = {}
    for name, settings in cases.STATE_TOPICS.items():
        with closing(Rig(address, scratch, *QUICK, *settings)) as rig:
            rig.create(partitions=state.PARTITIONS)
            # Two instances in turn, so that the topic shows a change of owner.
            for start, stop in ((0, 1000), (1000, len(before))):
                rig.send(before[start:stop], keyed=True)
                instance = rig.start()
                rig.reaches(events_by_board(before[:stop]))
                assert instance.end() == 0
            case = {
                "file": write(f"state_topics/{name}.json.gz", state.dump_state_topic(rig)),
                "partitions": state.PARTITIONS if "kafka.sharding=by_key" in settings else 1,
                "settings": settings,
                "events": dict(sorted(events_by_board(before + after).items())),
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
        record_library(release)
        record_checkpoints(release, scratch)
        record_commands(scratch)
        if not (address := os.environ.get("STREAMER_TEST_BROKER")):
            broker = Broker(scratch / "kafka")
            stack.callback(broker.destroy)
            broker.start()
            address = broker.address
        record_service(release, address, scratch)
        record_state_topics(release, address, scratch)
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
    print(f'Add to RELEASES in tests/release/records.py: "{commit}": "{records.sha256(target / "SHA256SUMS")}"')


if __name__ == "__main__":
    main()
