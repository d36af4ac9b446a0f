"""A checkpoint of whole boards, as a file or a pickle holds it."""

from collections.abc import Iterable

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.state.envelope import decode_state, encode_state


def encode_boards(boards: Iterable[Board]) -> bytes:
    return encode_state({"boards": [board.save() for board in boards]})


def decode_boards(data: bytes, settings: Settings) -> list[Board]:
    return decode_state(data, lambda saved: [Board.load(each, settings) for each in saved.sections("boards")])
