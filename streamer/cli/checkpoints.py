"""Boards in a checkpoint file."""

from collections.abc import Iterable
from pathlib import Path

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_engine, encode_boards
from streamer.engine.engine import Engine
from streamer.engine.state.saved import State
from streamer.errors import CheckpointError
from streamer.output.destinations import write_whole


def read_checkpoint(path: Path, settings: Settings) -> list[Board]:
    return list(resume_engine(path, settings).boards.values())


def resume_engine(path: Path, settings: Settings) -> Engine:
    try:
        return decode_engine(path.read_bytes(), settings)
    except OSError as error:
        raise CheckpointError(f"cannot read {path}: {error.strerror}") from None
    except CheckpointError as error:
        raise CheckpointError(f"cannot open {path}: {error}. Replay the log to rebuild it.") from None


def write_checkpoint(path: Path, boards: Iterable[Board], stream: State | None = None) -> None:
    write_whole(path, encode_boards(boards, stream))
