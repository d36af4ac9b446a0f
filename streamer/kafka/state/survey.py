"""Whether the stored state of every task would open under some settings. It writes nothing and fences nobody."""

import logging
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from streamer.config.settings import Settings
from streamer.engine.state.saved import BadStateError
from streamer.errors import CheckpointError, StreamerError
from streamer.kafka.clients.admin import Cluster, Topic, leaderless_reason
from streamer.kafka.clients.interface import Client, LeaderlessError, Partition, RetriableKafkaError
from streamer.kafka.state.first_start import check_first_start
from streamer.kafka.state.offsets import cannot_open, check_layout, layout_of, resume_positions
from streamer.kafka.state.records import Key, decode_key, key_prefix, latest_between, state_partition
from streamer.kafka.state.restore import Restored, verify
from streamer.kafka.topics import EventsTopics, task_count, task_partitions

log = logging.getLogger(__name__)

_MOST_READS = 5


@dataclass(frozen=True)
class Survey:
    checkpoints: dict[int, Restored]
    """By task, and without their boards."""
    leaderless: set[Partition]
    """The tasks that need these could not be checked in full."""


def survey_state(
    settings: Settings, client: Client, cluster: Cluster, topics: EventsTopics, meanwhile: Callable[[], None]
) -> Survey:
    """Raises what any task would raise as it starts."""
    surveyor = _Surveyor(settings, client, cluster, topics, meanwhile)
    for attempt in range(1, _MOST_READS + 1):
        try:
            # The first read stops at an open transaction, since one that a dead owner left would delay it a minute.
            survey = surveyor.read(stable=attempt == 1)
            break
        except RetriableKafkaError:
            raise
        except StreamerError:
            if attempt == _MOST_READS or not surveyor.may_have_missed_commits():
                raise
    if not (survey.checkpoints or survey.leaderless):
        check_first_start(settings, client, cluster)
    return survey


class _Surveyor:
    def __init__(
        self, settings: Settings, client: Client, cluster: Cluster, topics: EventsTopics, meanwhile: Callable[[], None]
    ) -> None:
        self._settings, self._client, self._cluster, self._topics = settings, client, cluster, topics
        self._meanwhile = meanwhile
        self._ends: dict[Partition, int] = {}

    def read(self, *, stable: bool) -> Survey:
        kafka, cluster, topics = self._settings.kafka, self._cluster, self._topics
        committed = cluster.committed()
        state = cluster.topic(kafka.topics.state)
        leaderless = cluster.leaderless([*topics.event_partitions, *(state.partitions if state else ())])
        try:
            checkpoints = self._checkpoints(state, leaderless, stable) if state else {}
        except BadStateError as error:
            raise cannot_open(kafka.topics.state, CheckpointError(f"it is damaged ({error})")) from None
        except CheckpointError as error:
            raise cannot_open(kafka.topics.state, error) from None
        for checkpoint in checkpoints.values():
            check_layout(checkpoint.layout, layout_of(kafka, topics.events))

        checked_tasks = 0
        for number in range(task_count(kafka, topics.events)):
            self._meanwhile()
            partitions = task_partitions(kafka, topics, number)
            if leaderless.isdisjoint(partitions) and not (state and state_partition(state, number) in leaderless):
                checkpoint = checkpoints.get(number, Restored())
                positions = resume_positions(kafka, cluster, topics, partitions, checkpoint, committed)
                if checkpoints and number not in checkpoints:
                    _warn_of_deletions({each: at for each, at in positions.items() if each not in committed})
                checked_tasks += 1
        if checked_tasks == 0:
            raise LeaderlessError(leaderless_reason(leaderless))
        return Survey(checkpoints, leaderless)

    def may_have_missed_commits(self) -> bool:
        """Then its offsets may be old, and compaction may have removed records before they were read."""
        return bool(self._ends) and self._cluster.end_offsets(list(self._ends)) != self._ends

    def _checkpoints(self, state: Topic, leaderless: Collection[Partition], stable: bool) -> dict[int, Restored]:
        partitions = [each for each in state.partitions if each not in leaderless]
        if not partitions:
            return {}
        starts = self._cluster.first_offsets(partitions)
        self._ends = self._cluster.end_offsets(partitions, stable=stable)
        latest = latest_between(self._client, starts, self._ends, key_prefix(self._settings), self._meanwhile)
        checkpoints = {}
        for partition in partitions:
            by_task: dict[int, dict[Key, bytes]] = defaultdict(dict)
            for encoded, value in latest.pop(partition).items():
                key = decode_key(encoded)
                by_task[key.task][key] = value
            for number, records in by_task.items():
                checkpoint = verify(records, self._settings, self._meanwhile)
                if not checkpoint.offsets:
                    continue
                if partition != state_partition(state, number):
                    raise StreamerError(
                        f"topic {state.name} has gained partitions, so task {number} would not find its state. Stop "
                        "every instance and run: streamer export FILE, and then: streamer reset --load FILE"
                    )
                checkpoints[number] = checkpoint
        return checkpoints


def _warn_of_deletions(oldest: Mapping[Partition, int]) -> None:
    """Earlier releases stored nothing for a task until it had read a record."""
    for partition, offset in oldest.items():
        if offset > 0:
            log.warning(
                "offsets 0 to %s of %s partition %d were deleted unread; "
                "they are lost, unless that was before the group's first start",
                *(f"{offset - 1:,}", *partition),
            )
