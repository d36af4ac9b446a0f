"""New `input` settings are on trial until they have read one record, so that a typo in them can be taken back.

A task commits no rejection during the trial. If it is stopped, its successor reads the same records again.
"""

import logging
from collections.abc import Iterator, Mapping

import msgspec
import numpy as np

from streamer.config.settings import InputSettings, Settings
from streamer.kafka.batch_faults import Fault
from streamer.kafka.consumer import MergedBatch
from streamer.kafka.state.restore import Restored
from streamer.kafka.task_notes import TaskNotes

log = logging.getLogger(__name__)

TRIAL_RECORDS = 100
# The `input` of a checkpoint in format 1, which has no settings.
_UNKNOWN = "null"


class InputTrial:
    def __init__(self, settings: Settings, task: int, restored: Restored) -> None:
        proven = TaskNotes.of(restored.stream).proven_input or _input_of(restored.settings)
        self._task, self._rejected, self._first_error = task, 0, ""
        self._change = ""
        if restored.offsets and settings.kafka.on_all_rejected == "wait":
            self._change = _describe_change(proven, settings.input)
        self.proven = proven if self._change else None
        """The earlier settings as JSON, which commits must store until the trial is over. Then it is None."""

    @property
    def held_records(self) -> int:
        """Rejections that must not be committed yet."""
        return 0 if self.proven is None else self._rejected

    @property
    def failure(self) -> str:
        """Why the task waits, if it does."""
        if self.held_records < TRIAL_RECORDS:
            return ""
        return (
            f"{self._change}, and all of the first {TRIAL_RECORDS} records since were rejected ({self._first_error}). "
            "It waits, and has committed none of them. Mend the settings and restart; "
            "or if the records are at fault, start once with kafka.on_all_rejected=continue"
        )

    def note(self, merged: MergedBatch, faults: list[Fault]) -> None:
        leading = _before_first_accepted(merged, faults)
        has_accepted = leading is not None
        rejected = faults if leading is None else leading
        if rejected and not self._rejected:
            self._first_error = f"the first for '{rejected[0].error.cause}': {rejected[0].error}"
            if not has_accepted and len(rejected) < TRIAL_RECORDS:
                log.warning("task %d commits no rejection until it accepts a record: %s", self._task, self._change)
        self._rejected += len(rejected)
        if self.failure:
            log.error("task %d: %s", self._task, self.failure)
        elif has_accepted:
            self.proven = None


def _before_first_accepted(merged: MergedBatch, faults: list[Fault]) -> list[Fault] | None:
    """None if no record was accepted. Partitions have no one order, so it goes by the one that accepted soonest."""
    leading = []
    for each_slice in merged.slices:
        records, sources = each_slice.fetched.records, each_slice.fetched.decoded.indices
        own = [fault for fault in faults if fault.records is records]
        rejected = [fault.record for fault in own if not fault.is_partly_counted]
        accepted = np.setdiff1d(sources[each_slice.start : each_slice.stop], rejected)
        if len(accepted):
            leading.append([fault for fault in own if fault.record < accepted[0]])
    return min(leading, key=len, default=None)


def _input_of(stored_settings: str) -> str:
    """The `input` section of a manifest's settings."""
    return msgspec.json.encode(msgspec.json.decode(stored_settings).get("input")).decode()


def _describe_change(proven: str, present: InputSettings) -> str:
    if proven == _UNKNOWN:
        return "the checkpoint does not say which input settings it was counted with"
    # A setting that an earlier release lacked had, in effect, its default.
    earlier = _flattened(msgspec.json.encode(InputSettings())) | _flattened(proven.encode())
    now = _flattened(msgspec.json.encode(present))
    changes = [f"{key} was {earlier[key]} and is now {value}" for key, value in now.items() if earlier[key] != value]
    return ", ".join(changes)


def _flattened(encoded: bytes) -> dict[str, str]:
    def walk(prefix: str, section: Mapping[str, object]) -> Iterator[tuple[str, str]]:
        for name, value in section.items():
            if isinstance(value, dict):
                yield from walk(f"{prefix}.{name}", value)
            elif isinstance(value, list):
                yield f"{prefix}.{name}", repr(",".join(map(str, value))) if value else "unset"
            else:
                yield f"{prefix}.{name}", "unset" if value is None else repr(value)

    return dict(walk("input", msgspec.json.decode(encoded)))
