"""Feeding a log in random batches, with a restore after each."""

import random

from streamer.engine.board import Board
from streamer.engine.changes import redo, start_journal, take_change
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import decode_state, encode_state
from tests.support.helpers import feed, settings_of


def with_restarts(log, flags, seed, longest=40):
    """The messages, and the last engine. A board comes back from its last snapshot and its changes since."""
    draw, settings = random.Random(seed), settings_of(*flags)
    engine, messages, done = Engine(settings), [], 0
    while done < len(log):
        snapshots = {name: (board, encode_state(board.save())) for name, board in engine.boards.items()}
        for board in engine.boards.values():
            start_journal(board, allowance=10**9)
        length = draw.randint(1, longest)
        messages += feed(engine, log[done : done + length])
        done += length
        boards = []
        for name, board in engine.boards.items():
            if name in snapshots and snapshots[name][0] is board and (change := take_change(board)):
                boards.append(_loaded(snapshots[name][1], settings))
                redo(boards[-1], [change], lambda: None)
            else:
                boards.append(_loaded(encode_state(board.save()), settings))
        engine = Engine(settings, boards, engine.save_stream())
    return messages, engine


def _loaded(snapshot, settings):
    return decode_state(snapshot, lambda saved: Board.load(saved, settings))
