"""What a task stores about its input, in a commit's `stream`, beside the engine's own keys."""

import msgspec

from streamer.engine.state.saved import State

_KEY = "task"


class TaskNotes(msgspec.Struct, frozen=True, omit_defaults=True):
    proven_input: str | None = None
    """While `input` settings are on trial, the ones before them, as JSON."""
    needs_ledger: bool = False
    """Whether records that `redrive` has sent again may lie ahead."""

    @staticmethod
    def of(stream: State) -> "TaskNotes":
        return msgspec.convert(stream.get(_KEY, {}), TaskNotes)

    def added_to(self, stream: State) -> State:
        others = {key: value for key, value in stream.items() if key != _KEY}
        return others if self == TaskNotes() else others | {_KEY: msgspec.to_builtins(self)}
