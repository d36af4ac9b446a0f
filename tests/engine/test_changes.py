from streamer.engine.board import Board
from streamer.engine.changes import redo, start_journal, take_change
from streamer.engine.engine import Engine
from streamer.engine.state.envelope import decode_state, encode_state
from tests.support.helpers import feed, settings_of


def with_ids(*ids):
    return [{"winner": "a", "loser": "b", "id": each} for each in ids]


def test_an_id_that_was_forgotten_and_came_again_within_one_change_is_still_a_repeat_after_a_restore():
    settings = settings_of("input.fields.id=id", "input.id_horizon=3")
    feed(live := Engine(settings), with_ids("a", "again", "b"))
    snapshot = encode_state((board := live.boards["default"]).save())
    start_journal(board, 10**6)
    feed(live, with_ids("c", "d", "e", "again", "f", "g"))

    restored = decode_state(snapshot, lambda saved: Board.load(saved, settings))
    redo(restored, [take_change(board)], lambda: None)
    assert encode_state(restored.save()) == encode_state(board.save())
    feed(Engine(settings, [restored]), with_ids("again"))
    assert restored.events == 9
