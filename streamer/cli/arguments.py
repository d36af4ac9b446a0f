"""The commands and their flags. Nothing heavy is imported here, so that `--help` is instant."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

# The flags that name a file to write. Each is checked before the work, and is written even if standard output closes.
OUTPUT_FILES = ("save", "report", "plot", "table", "rejected", "out")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"bumerank-streamer {version('bumerank-streamer')}")
        parser.exit()


def _share(text: str) -> float:
    with suppress(ValueError):
        share = float(f"{text[:-1]}e-2" if text.endswith("%") else text)
        if 0 <= share <= 1:
            return share
    raise argparse.ArgumentTypeError(f"{text!r} is not a share from 0 to 1, such as 0.01 or 1%")


def _count(text: str) -> int:
    if text.isascii() and text.isdigit() and int(text) > 0:
        return int(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="streamer",
        description="Turns a stream of preferences into a live tier list, and says when they drift.",
        epilog="New here? Try: streamer demo",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, does: str, *, prints: bool = False, reads: bool = False) -> argparse.ArgumentParser:
        each = commands.add_parser(name, help=does, description=f"{does[0].upper()}{does[1:]}.", allow_abbrev=False)
        each.add_argument("-c", "--config", type=Path, metavar="FILE.yaml", help="settings; see configs/")
        each.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="one setting, such as window.time=7d",
        )
        if prints:
            each.add_argument("--json", action="store_true", help="print the messages as JSON Lines")
        if reads:
            each.add_argument("files", nargs="+", metavar="FILE", help="a log; - is standard input")
            each.add_argument("--rejected", type=Path, metavar="OUT.jsonl", help="write every bad event here")
        return each

    demo = command("demo", "run a generated stream with a planted change", prints=True)
    demo.add_argument("--seed", type=int, default=0, help="another stream")

    samples = command("samples", "copy the simulated sample logs to a folder")
    samples.add_argument("folder", nargs="?", type=Path, default=Path(), metavar="FOLDER", help="this one, by default")

    command("compile", "compile the inner loops for this machine, so that no later command has to")

    replay = command("replay", "rank logs, through the same pipeline as the service", prints=True, reads=True)
    replay.add_argument(
        "--table", type=Path, metavar="OUT", help="write every item's standing as .csv, .md or .parquet"
    )
    replay.add_argument("--final", action="store_true", help="print only each board's last update, and all alerts")
    replay.add_argument("--resume", type=Path, metavar="FILE", help="start from this checkpoint")
    replay.add_argument("--save", type=Path, metavar="FILE", help="write a checkpoint at the end")
    replay.add_argument(
        "--max-rejected",
        type=_share,
        metavar="SHARE",
        help="end with status 1 if more than this share of the records is rejected, as in 0.01 or 1%%",
    )

    for each in (demo, replay):
        each.add_argument("--report", type=Path, metavar="OUT.html", help="write the page as one self-contained file")
        each.add_argument("--serve", action="store_true", help="serve the live page, until interrupted")

    analyze = command("analyze", "print the paper's diagnostics for a log", reads=True)
    analyze.add_argument("--json", action="store_true", help="print one JSON object for each board")
    analyze.add_argument("--plot", type=Path, metavar="OUT.png", help="draw dimension against distortion")

    backtest = command("backtest", "choose settings by predicting a log from its own past", reads=True)
    backtest.add_argument("--json", action="store_true", help="print JSON Lines, the recommendation last")
    backtest.add_argument("--period", metavar="LENGTH", help="predict this much at a time: 30d, or 500 events as 500")
    backtest.add_argument(
        "--from", dest="start", metavar="WHEN", help="start to predict at a date, or at 50%% as usual"
    )
    backtest.add_argument(
        "--shuffle", action="store_true", help="for a log that is sorted by something other than time"
    )
    backtest.add_argument("--whole", action="store_true", help="predict every board and period, however long it takes")

    run = command("run", "run the Kafka service")
    command("check", "say whether run would work with these settings, and change nothing")
    command("produce", "send logs to the events topic", reads=True)

    watch = command("watch", "show the updates and alerts topics", prints=True)
    span = watch.add_mutually_exclusive_group()
    span.add_argument("--new", action="store_true", help="skip what was published before now")
    span.add_argument("--once", action="store_true", help="show what has been published, then exit")

    for each in (replay, analyze, backtest, watch):
        each.add_argument("--board", action="append", metavar="NAME", help="only this board; may be repeated")
    for each in (demo, replay, analyze, watch):
        each.add_argument(
            "--top", type=_count, metavar="N", help="show the first N items, and not what fits the screen"
        )
    for each in (demo, replay, analyze, watch, run):
        each.add_argument(
            "--view", choices=["current", "all-time"], help="which list to show, where a board's strengths move"
        )

    voter = command("voter", "give the hash under which a voter appears in updates and on the page")
    voter.add_argument("ids", nargs="+", metavar="ID", help="as the events have it")

    export = command("export", "copy the service's committed state to a checkpoint file, while it runs")
    export.add_argument("out", type=Path, metavar="OUT", help="the file to write")

    redrive = command("redrive", "send rejected records to the events topic again, each once")
    redrive.add_argument("--cause", action="append", help="only those rejected for this cause; may be repeated")
    redrive.add_argument("--since", metavar="WHEN", help="only those rejected at or after this time")
    redrive.add_argument("--until", metavar="WHEN", help="only those rejected before this time")
    redrive.add_argument("--dry-run", action="store_true", help="say what would be sent, and write nothing")

    reset = command("reset", "discard the service's state, so that it rebuilds from the events topic")
    reset.add_argument("--board", action="append", metavar="NAME", help="discard only this board; may be repeated")
    reset.add_argument("--load", type=Path, metavar="FILE", help="start from a checkpoint of replay or export")
    start = reset.add_mutually_exclusive_group()
    start.add_argument("--skip-backlog", action="store_true", help="ignore the events now in the topic")
    start.add_argument("--offsets", choices=["exported", "oldest"], help="where to go on; an export has its own")
    reset.add_argument("--yes", action="store_true", help="do it; without this flag, only say what it would do")
    return parser.parse_args(argv)
