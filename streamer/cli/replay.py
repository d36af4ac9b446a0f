"""`streamer replay`: logs through the engine, to a leaderboard."""

from argparse import Namespace
from collections.abc import Iterable, Iterator

from streamer.api.rejects import Rejects, reporting_rejects
from streamer.api.replay import Replay
from streamer.cli.boards import check_boards
from streamer.cli.checkpoints import resume_engine, write_checkpoint
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate
from streamer.files.chunk import Chunk
from streamer.files.read import read_logs
from streamer.observer import Observer
from streamer.output.destinations import write_whole
from streamer.output.listing import shown_in_full
from streamer.output.movement import LastUpdate
from streamer.output.printer import new_printer
from streamer.output.table import kind_of, new_table
from streamer.output.views import ALL_TIME, ViewChoice


def main(arguments: Namespace, settings: Settings) -> None:
    if arguments.table:
        kind_of(arguments.table)
    chunks = read_logs(arguments.files, settings)
    engine = resume_engine(arguments.resume, settings) if arguments.resume else Engine(settings)
    if not (arguments.report or arguments.serve):
        _replay(arguments, chunks, engine, Observer()).conclude(arguments.max_rejected)
        return
    from streamer.web.serving import showing

    with showing(settings, engine.views, arguments.report, serve=arguments.serve, view=arguments.view) as observer:
        rejects = _replay(arguments, chunks, engine, observer)
        if arguments.serve:
            # The end may be hours away.
            rejects.conclude()
    rejects.conclude(arguments.max_rejected)


def _replay(arguments: Namespace, chunks: Iterable[Chunk], engine: Engine, observer: Observer) -> Rejects:
    settings = engine.settings
    printer = new_printer(as_json=arguments.json, top=arguments.top, view=arguments.view)
    chosen = set(arguments.board) if arguments.board else None
    is_final = arguments.final or (arguments.top and not arguments.json)
    # As JSON, an update that has been printed is not printed again at the end.
    prints_all = is_final or not arguments.json
    with reporting_rejects(arguments.rejected) as rejects:
        replay = Replay(engine, rejects, observer, keeps_standings=bool(prints_all or arguments.table))
        for messages in replay.messages(chunks):
            wanted = (each for each in messages if not chosen or each.board in chosen)
            shown = (each for each in wanted if not (is_final and isinstance(each, BucketUpdate)))
            printer.show(shown, 1 if chosen else len(engine.boards))
    if rejects.usable:
        # First, or running again with the name corrected would count the log twice in the checkpoint.
        check_boards(arguments.board or (), engine.boards)
    if arguments.save and rejects.usable:
        write_checkpoint(arguments.save, engine.boards.values(), engine.save_stream())

    table = new_table(kind_of(arguments.table), ViewChoice(arguments.view)) if arguments.table else None

    def last_updates() -> Iterator[LastUpdate]:
        # The page has every board, whichever are printed.
        needed = None if arguments.report or arguments.serve else chosen
        for last in replay.last_updates(needed, only_new=not (prints_all or arguments.table)):
            name = last.update.board
            if chosen and name not in chosen:
                continue
            if table:
                table.add(last)
            if prints_all or last.update.events > engine.boards[name].published.at:
                yield last

    printer.leaderboards(last_updates(), chosen or shown_in_full(engine.boards, settings.boards.split_by))
    if table and rejects.usable:
        write_whole(arguments.table, table.encoded())
    # Messages and the tables for programs have the all-time list, whatever the view.
    is_for_programs = arguments.json or (arguments.table and kind_of(arguments.table) != "md")
    replay.warn(ALL_TIME if is_for_programs else arguments.view)
    printer.summary(rejects.summary(replay.accepted, settings))
    rejects.require_usable()
    return rejects
