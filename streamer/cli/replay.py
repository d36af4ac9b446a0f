"""`streamer replay`: logs through the engine."""

import logging
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator

from streamer.cli.checkpoints import resume_engine, write_checkpoint
from streamer.cli.rejects import reporting_rejects
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.engine.times import NO_TIME
from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.read import read_logs
from streamer.observer import Observer
from streamer.output.printer import new_printer
from streamer.output.sides import SideWarning

log = logging.getLogger(__name__)


def main(arguments: Namespace, settings: Settings) -> None:
    chunks = read_logs(arguments.files, settings)
    engine = resume_engine(arguments.resume, settings) if arguments.resume else Engine(settings)
    if not (arguments.report or arguments.serve):
        _replay(arguments, chunks, engine, Observer())
        return
    from streamer.web.serving import showing

    with showing(settings, engine.views, arguments.report, serve=arguments.serve) as observer:
        _replay(arguments, chunks, engine, observer)


def _replay(arguments: Namespace, chunks: Iterable[Chunk], engine: Engine, observer: Observer) -> None:
    settings, printer = engine.settings, new_printer(as_json=arguments.json)
    latest: dict[str, BucketUpdate] = {}
    accepted = repeats = 0
    with reporting_rejects(arguments.rejected) as rejects:
        for chunk in chunks:
            result = engine.process(chunk.decoded.batch)
            accepted, repeats = accepted + result.accepted, repeats + result.repeats
            rejections = chunk.rejections(result.refused)
            rejects.add(rejections)
            causes = Counter(each.error.cause for each in rejections)
            observer.counted(result.accepted, causes, {"repeat": result.repeats} if result.repeats else {})
            observer.published(result.messages, engine.views)
            latest.update((each.board, each) for each in result.messages if isinstance(each, BucketUpdate))
            printer.show(each for each in result.messages if isinstance(each, DriftAlert) or not arguments.final)

    usable = accepted + repeats > 0
    if arguments.save and usable:
        write_checkpoint(arguments.save, engine.boards.values(), engine.save_stream())
    for update in _last_updates(engine, latest, again=arguments.final or not arguments.json):
        printer.show([update], in_full=True)
        if update is not latest.get(update.board):
            observer.published([update], engine.views)
            latest[update.board] = update
    # At the end, where it is seen, and where its figure rests on the whole log.
    SideWarning().check(latest.values())
    counts = {"accepted": accepted, "rejected": rejects.by_cause.total()}
    printer.summary(counts | ({"repeats": repeats} if settings.input.fields.id else {}))
    if not usable:
        raise StreamerError("the log has no usable event")
    if settings.recompute.every and all(board.time == NO_TIME for board in engine.boards.values()):
        log.warning("recompute.every had no effect, because no event has a time; see input.fields.ts")


def _last_updates(engine: Engine, latest: dict[str, BucketUpdate], *, again: bool) -> Iterator[BucketUpdate]:
    """`again` includes the boards whose last regular update already covers all their events."""
    for name, board in engine.boards.items():
        if update := board.read("end") or (latest.get(name) if again else None):
            yield update
        elif again and board.events:
            yield board.update("end")
