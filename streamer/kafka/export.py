"""A copy of a group's committed state, taken while it runs, and the file that holds it."""

import time
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import msgspec

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.state.envelope import decode_state, encode_state
from streamer.engine.state.saved import BadStateError, Saved, State
from streamer.errors import CheckpointError, StreamerError
from streamer.kafka.clients.admin import Cluster, Committed, Topic
from streamer.kafka.clients.interface import Client, Partition
from streamer.kafka.state.offsets import has_run, tasks_in
from streamer.kafka.state.records import IncompleteError, Key, decode_key, key_prefix, latest_values
from streamer.kafka.state.restore import Restored, restore
from streamer.text import quoted

_ATTEMPTS = 5


class ExportedTask(msgspec.Struct):
    announced: dict[str, int]
    """It has each of the task's boards."""
    stream: State


@dataclass
class Origin:
    """Where in the events topics the boards of a file stand. A replay's checkpoint has none of this."""

    topic_ids: dict[str, str] = field(default_factory=dict)
    offsets: list[tuple[str, int, int]] = field(default_factory=list)
    tasks: list[ExportedTask] = field(default_factory=list)
    ledger: dict[bytes, bytes] = field(default_factory=dict)
    """The records in which `redrive` has noted what it sent."""

    @property
    def positions(self) -> dict[Partition, int]:
        return {Partition(topic, number): offset for topic, number, offset in self.offsets}


class StoredTasks:
    """A group's records in the state topic, as of one moment or a little later. The events topics play no part."""

    def __init__(self, settings: Settings, client: Client, cluster: Cluster, state: Topic) -> None:
        self._settings = settings
        self.records: dict[Partition, dict[bytes, bytes]] = {
            partition: latest_values(client, cluster, partition, key_prefix(settings), lambda: None)
            for partition in state.partitions
        }

    def by_task(self) -> dict[int, dict[Key, bytes]]:
        tasks: dict[int, dict[Key, bytes]] = defaultdict(dict)
        for values in self.records.values():
            for encoded, value in values.items():
                key = decode_key(encoded)
                tasks[key.task][key] = value
        return tasks

    def restore(self, records: Mapping[Key, bytes]) -> Restored:
        restored, _ = restore(dict(records), self._settings, lambda: None, as_stored=True)
        return restored


def read_tasks(settings: Settings, client: Client, cluster: Cluster, state: Topic) -> list[Restored]:
    """Each task as of one of its commits, under the layout that was stored. It writes nothing and fences nobody."""
    committed = cluster.committed()
    try:
        found = _read_checkpoints(settings, client, cluster, state, committed)
    except (CheckpointError, BadStateError) as error:
        raise CheckpointError(f"cannot open the checkpoint in topic {state.name}: {error}") from None
    if not found:
        raise StreamerError(f"topic {state.name} holds no state for group {settings.kafka.group_id}")
    layouts = sorted({task.layout for task in found.values()})
    if len(layouts) > 1:
        raise StreamerError(f"the tasks in topic {state.name} have different layouts: {' and '.join(layouts)}")
    tasks = [found.get(number, Restored()) for number in range(tasks_in(layouts[0]))]
    for number, task in enumerate(tasks):
        if not task.offsets:
            # It has counted nothing yet, and would start where someone may have put the group.
            task.offsets = {each: at.offset for each, at in committed.items() if each.number == number}
    return tasks


def _read_checkpoints(
    settings: Settings, client: Client, cluster: Cluster, state: Topic, committed: Mapping[Partition, Committed]
) -> dict[int, Restored]:
    """The service deletes what its commits replace, and compaction may remove that before it is read."""
    have_run = {
        partition.number if tasks_in(at.metadata) > 1 else 0
        for partition, at in committed.items()
        if has_run(committed, [partition])
    }
    found: dict[int, Restored] = {}
    for attempt in range(_ATTEMPTS):
        time.sleep(0.2 * attempt)
        stored, problem = StoredTasks(settings, client, cluster, state), None
        by_task = stored.by_task()
        for number in sorted((by_task.keys() | have_run) - found.keys()):
            try:
                restored = stored.restore(by_task.pop(number, {}))
            except IncompleteError as error:
                problem = error
                continue
            if restored.offsets:
                found[number] = restored
            elif number in have_run:
                problem = IncompleteError("it holds no state for a task that has run")
        if not problem:
            break
    if problem:
        raise problem
    return found


def encode_export(tasks: Sequence[Restored], ledger: dict[bytes, bytes]) -> bytes:
    """A checkpoint that `replay --resume` opens too."""
    boards: list[Board] = [board for task in tasks for board in task.boards]
    for name, count in Counter(board.name for board in boards).most_common(1):
        if count > 1:
            raise StreamerError(
                f"board {quoted(name)} is in {count} tasks, since producers sent its key to several partitions"
            )
    origin = Origin(
        {name: topic_id for task in tasks for name, topic_id in task.topic_ids.items()},
        sorted((*partition, offset) for task in tasks for partition, offset in task.offsets.items()),
        [ExportedTask(task.announced, task.stream) for task in tasks],
        ledger,
    )
    stream: Mapping[str, object] | None = tasks[0].stream if len(tasks) == 1 else None
    return encode_state({"boards": [board.save() for board in boards], "stream": stream, "kafka": origin})


def decode_origin(data: bytes) -> Origin:
    def read(saved: Saved) -> Origin:
        return saved.struct("kafka", Origin) if saved.has("kafka") else Origin()

    return decode_state(data, read)
