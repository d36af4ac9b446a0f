"""A checkpoint of whole boards, as a file or a pickle holds it."""

from collections.abc import Iterable

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import decode_state, encode_state
from streamer.engine.state.saved import Saved, State


def encode_boards(boards: Iterable[Board], stream: State | None = None) -> bytes:
    """`stream` is from `Engine.save_stream`. The boards of several streams go without."""
    return encode_state({"boards": [board.save() for board in boards], "stream": stream})


def decode_boards(data: bytes, settings: Settings) -> list[Board]:
    return list(decode_engine(data, settings).boards.values())


def encode_engine(engine: Engine) -> bytes:
    return encode_boards(engine.boards.values(), engine.save_stream())


def decode_engine(data: bytes, settings: Settings) -> Engine:
    def read(saved: Saved) -> Engine:
        boards = [Board.load(each, settings) for each in saved.sections("boards")]
        return Engine(settings, boards, saved.section("stream").changed() if saved.has("stream") else None)

    return decode_state(data, read)
