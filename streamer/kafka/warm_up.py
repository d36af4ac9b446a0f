"""Loading compiled code before joining the group, so that neither the first events nor a takeover wait for it."""

from streamer.config.settings import Settings
from streamer.decode.records import JsonDecoder
from streamer.engine.engine import Engine

_RECORDS = [b'{"winner": "%d", "loser": "%d", "ts": 1700000000}' % (at % 3, 3 + at % 2) for at in range(200)]


def load_compiled_code(settings: Settings) -> None:
    engine = Engine(settings)
    engine.process(JsonDecoder(Settings()).decode(_RECORDS).batch)
    for board in engine.boards.values():
        board.update("end")
