"""Boards in a checkpoint file."""

from collections.abc import Iterable
from pathlib import Path

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.checkpoint import decode_boards, encode_boards
from streamer.errors import CheckpointError
from streamer.output.destinations import write_whole


def read_checkpoint(path: Path, settings: Settings) -> list[Board]:
    try:
        return decode_boards(path.read_bytes(), settings)
    except OSError as error:
        raise CheckpointError(f"cannot read {path}: {error.strerror}") from None
    except CheckpointError as error:
        raise CheckpointError(f"cannot open {path}: {error}. Replay the log to rebuild it.") from None


def write_checkpoint(path: Path, boards: Iterable[Board]) -> None:
    write_whole(path, encode_boards(boards))
