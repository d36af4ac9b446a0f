"""`streamer demo`: a generated arena in which one model breaks halfway."""

import os
import random
import time
from argparse import Namespace

from streamer.config.load import load_settings
from streamer.config.settings import Settings
from streamer.decode.parser import for_native_records
from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine
from streamer.engine.messages import DriftAlert, Message, encode
from streamer.observer import Observer
from streamer.output.movement import PastOrders
from streamer.output.printer import Printer, new_printer

_PLANTED = [
    ["amber", "birch", "cedar"],
    ["delta", "ember", "fjord"],
    ["grove", "heron", "inlet"],
    ["jade", "kelp"],
]
_BROKEN, _FALLS_TO = "birch", 2
_HALF = 5000
_UPSET_CHANCE = 0.02
_START, _SECONDS_APART = 1_735_689_600, 10
_EVENTS_A_FRAME, _SERVED_FRAME_SECONDS = 250, 0.4
_DEMO_SETTINGS = ("buckets.relative_epsilon=0.13", "drift.restart_counts=true", "recompute.every_events=2500")


def main(arguments: Namespace, _: Settings) -> None:
    settings = load_settings(arguments.config, os.environ, arguments.set, defaults=_DEMO_SETTINGS)
    engine = Engine(settings)
    if not (arguments.report or arguments.serve):
        _demo(arguments, engine, None)
        return
    from streamer.web.serving import showing

    with showing(settings, engine.views, arguments.report, serve=arguments.serve, view=arguments.view) as observer:
        _demo(arguments, engine, observer)


def _demo(arguments: Namespace, engine: Engine, observer: Observer | None) -> None:
    printer = new_printer(as_json=arguments.json, top=arguments.top, view=arguments.view)
    decoder = JsonDecoder(for_native_records(engine.settings))
    votes, past = _votes(arguments.seed), PastOrders()

    def play(records: list[bytes]) -> list[Message]:
        messages = []
        for start in range(0, len(records), _EVENTS_A_FRAME):
            result = engine.process(decoder.decode(records[start : start + _EVENTS_A_FRAME]).batch)
            messages += result.messages
            printer.show(result.messages)
            past.follow(result.messages)
            if observer:
                # The page gets more updates than the terminal, for a smooth curve. Reads change no state.
                reads = filter(None, (board.read("pending") for board in engine.boards.values()))
                observer.counted(result.accepted, {}, {})
                observer.published([*result.messages, *reads], engine.views)
            if arguments.serve:
                time.sleep(_SERVED_FRAME_SECONDS)
        return messages

    levels = "  >  ".join(" ".join(level) for level in _PLANTED)
    printer.note(
        f"Simulated voters compare {sum(map(len, _PLANTED))} made-up models, two at a time. The service is not "
        f"told that they stand on {len(_PLANTED)} levels:\n\n  {levels}\n"
    )
    play(votes[:_HALF])
    _show_boards(engine, printer, past, as_json=arguments.json, last=False)
    printer.note(
        "Items share a bucket when voters cannot agree on their order; distortion is the disagreement left.\n\n"
        f"PLANTED CHANGE: from event {_HALF + 1:,} on, {_BROKEN} is only as good as level {_FALLS_TO + 1}."
    )
    alerts = [message for message in play(votes[_HALF:]) if isinstance(message, DriftAlert)]
    _show_boards(engine, printer, past, as_json=arguments.json, last=True)
    verdict = f"The alert came {alerts[0].events - _HALF:,} events after the change." if alerts else "No alert came."
    printer.note(f"{verdict}\nNext, try streamer replay on a log of your own. streamer samples gives you some.")


def _show_boards(engine: Engine, printer: Printer, past: PastOrders, *, as_json: bool, last: bool) -> None:
    for board in engine.boards.values():
        if not as_json or (last and board.events > board.published.at):
            printer.leaderboards([past.with_movement(board.update("end"))])


def _votes(seed: int) -> list[bytes]:
    draw = random.Random(seed)
    level = {name: number for number, names in enumerate(_PLANTED) for name in names}
    votes = []
    for index in range(2 * _HALF):
        if index == _HALF:
            level[_BROKEN] = _FALLS_TO
        winner, loser = sorted(draw.sample(list(level), 2), key=level.__getitem__)
        gap = level[loser] - level[winner]
        if gap and draw.random() < _UPSET_CHANCE**gap:
            winner, loser = loser, winner
        votes.append(encode({"winner": winner, "loser": loser, "ts": _START + _SECONDS_APART * index}))
    return votes
