"""`streamer analyze`: the paper's diagnostics for each board of a log."""

import sys
from argparse import Namespace
from collections import defaultdict
from dataclasses import replace

from streamer.api.rejects import Rejects, reporting_rejects
from streamer.cli.boards import check_boards
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import encode
from streamer.engine.update.analysis import MOST_ITEMS_ANALYSED, FullRankings, analyse
from streamer.errors import ConfigError, StreamerError
from streamer.files.read import read_logs
from streamer.output import analysis_plot
from streamer.output.analysis_text import AnalysisPrinter
from streamer.output.categories import CategoryWarning
from streamer.output.sides import SideWarning
from streamer.output.views import ALL_TIME
from streamer.text import quoted

_NEVER = 10**15


def main(arguments: Namespace, settings: Settings) -> None:
    if arguments.plot:
        analysis_plot.check_can_draw(arguments.plot)
    engine, kept, rejects = _read(arguments, settings)
    rejects.require_usable()
    names = _chosen_boards(engine, arguments.board)
    if arguments.plot and len(names) > analysis_plot.MOST_BOARDS:
        raise ConfigError(
            f"--plot draws up to {analysis_plot.MOST_BOARDS} boards, not {len(names):,}; choose with --board"
        )

    panels, side_warning = [], SideWarning()
    for name in names:
        board = engine.views[name]
        # The sample must be just what was counted: nothing refused, repeated or out of the window.
        whole = kept[name].events == board.events == board.window.events and not board.voters
        analysis, ranked = analyse(board, kept[name].sample() if whole else None)
        if arguments.json:
            sys.stdout.buffer.write(encode(analysis) + b"\n")
            sys.stdout.buffer.flush()
        else:
            # The analysis is of the counts, so their list comes first here.
            AnalysisPrinter(arguments.top, arguments.view or ALL_TIME).analysis(analysis)
        side_warning.check([analysis.update])
        if arguments.plot:
            panels.append((analysis, ranked))
    if arguments.plot:
        analysis_plot.save_boards(panels, arguments.plot)
    rejects.conclude()


def _read(arguments: Namespace, settings: Settings) -> tuple[Engine, dict[str, FullRankings], Rejects]:
    chunks = read_logs(arguments.files, settings)
    # Only the end of the log is analysed, so neither updates nor alerts are wanted on the way.
    detector = settings.drift.detector if settings.drift.restart_counts else "none"
    recompute = replace(settings.recompute, every_events=_NEVER, every=None)
    engine = Engine(replace(settings, recompute=recompute, drift=replace(settings.drift, detector=detector)))
    kept: dict[str, FullRankings] = defaultdict(FullRankings)
    uncategorised = CategoryWarning()
    with reporting_rejects(arguments.rejected) as rejects:
        for chunk in chunks:
            batch = chunk.decoded.batch
            result = engine.process(batch)
            rejects.add(chunk, result.refused)
            uncategorised.check(result.uncategorised)
            for name in result.removed_boards:
                kept.pop(name, None)
            for name, _, events in batch.by_board():
                if name in engine.boards and (not arguments.board or name in arguments.board):
                    kept[name].add(events, batch.item_names)
    return engine, kept, rejects


def _chosen_boards(engine: Engine, wanted: list[str] | None) -> list[str]:
    names = [name for name, board in engine.boards.items() if board.events]
    if not names:
        raise StreamerError("every board of the log has expired; see boards.expire_after")
    check_boards(wanted or (), names)
    for name in wanted or names:
        if (items := len(engine.boards[name].roster)) > MOST_ITEMS_ANALYSED:
            raise StreamerError(
                f"board {quoted(name)} has {items:,} items, and analyze looks at every pair of up to "
                f"{MOST_ITEMS_ANALYSED:,}; choose others with --board, or use streamer replay"
            )
    return list(dict.fromkeys(wanted or names))
