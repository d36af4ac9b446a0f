import gzip
import json

import pytest

from streamer.engine.engine import Engine
from streamer.errors import StreamerError
from streamer.files import input_file
from streamer.files.read import read_logs
from tests.support.helpers import settings_of

ROWS = [(f"item-{row % 7}", "item-0", f"board-{row % 50}") for row in range(3000)]


def written(path, monkeypatch):
    monkeypatch.setattr(input_file, "_BLOCK_SIZE", 2000)
    if path.suffix == ".csv":
        lines = ["winner,loser,board", *map(",".join, ROWS)]
    else:
        lines = ["", *(json.dumps(dict(zip(("winner", "loser", "board"), row, strict=True))) for row in ROWS)]
    path.write_text("\n".join(lines) + "\n")
    return lines


@pytest.mark.parametrize("name", ["log.jsonl", "log.csv"])
def test_chunks_of_many_boards_are_joined_and_each_record_keeps_its_line(tmp_path, monkeypatch, name):
    lines, settings = written(tmp_path / name, monkeypatch), settings_of("limits.boards=49", "recompute.every=1h")
    chunks, engine = list(read_logs([str(tmp_path / name)], settings)), Engine(settings)
    assert len(chunks) <= 3
    found = [each for chunk in chunks for each in chunk.rejections(engine.process(chunk.decoded.batch).refused)]
    last_board = list(dict.fromkeys(board for winner, loser, board in ROWS if winner != loser))[-1]
    assert [(int(each.place.rpartition(":")[2]), each.record.decode().strip()) for each in found] == [
        (row + 2, lines[row + 1])
        for row, (winner, loser, board) in enumerate(ROWS)
        if winner == loser or board == last_board
    ]


def test_what_came_before_damage_is_still_read(tmp_path, monkeypatch):
    written(tmp_path / "log.jsonl", monkeypatch)
    (tmp_path / "log.gz").write_bytes(gzip.compress((tmp_path / "log.jsonl").read_bytes())[:-8])
    chunks = read_logs([str(tmp_path / "log.gz")], settings_of())
    assert len(next(chunks).records) > 2900
    with pytest.raises(StreamerError, match="cut short"):
        next(chunks)
