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
from streamer.output.table import ItemRow, encoder_for, rows_of


def main(arguments: Namespace, settings: Settings) -> None:
    if arguments.table:
        encoder_for(arguments.table)
    chunks = read_logs(arguments.files, settings)
    engine = resume_engine(arguments.resume, settings) if arguments.resume else Engine(settings)
    if not (arguments.report or arguments.serve):
        _replay(arguments, chunks, engine, Observer()).conclude(arguments.max_rejected)
        return
    from streamer.web.serving import showing

    with showing(settings, engine.views, arguments.report, serve=arguments.serve) as observer:
        rejects = _replay(arguments, chunks, engine, observer)
        if arguments.serve:
            # The end may be hours away.
            rejects.conclude()
    rejects.conclude(arguments.max_rejected)


def _replay(arguments: Namespace, chunks: Iterable[Chunk], engine: Engine, observer: Observer) -> Rejects:
    settings, printer = engine.settings, new_printer(as_json=arguments.json, top=arguments.top)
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

    rows: list[ItemRow] = []

    def last_updates() -> Iterator[LastUpdate]:
        # The page has every board, whichever are printed.
        needed = None if arguments.report or arguments.serve else chosen
        for update, movement in replay.last_updates(needed, only_new=not (prints_all or arguments.table)):
            if not chosen or update.board in chosen:
                rows.extend(rows_of(update, movement) if arguments.table else ())
                if prints_all or update.events > engine.boards[update.board].published.at:
                    yield update, movement

    printer.leaderboards(last_updates(), chosen or shown_in_full(engine.boards, settings.boards.split_by))
    if arguments.table and rejects.usable:
        write_whole(arguments.table, encoder_for(arguments.table)(rows))
    replay.warn()
    printer.summary(rejects.summary(replay.accepted, settings))
    rejects.require_usable()
    return rejects
