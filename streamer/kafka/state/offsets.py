"""Where a task resumes, and the reasons why it must not."""

import logging
import re
import time
from collections.abc import Mapping, Sequence

from streamer.config.kafka import KafkaSettings
from streamer.errors import CheckpointError, StreamerError
from streamer.kafka.clients.admin import Cluster, Committed, Topic
from streamer.kafka.clients.interface import Partition
from streamer.kafka.state.restore import Restored
from streamer.kafka.topics import EventsTopics, task_count

log = logging.getLogger(__name__)

RESET_ADVICE = "To discard the state and rebuild it from the events topic, stop every instance and run: streamer reset"
OLDEST = "oldest"
"""The metadata of an offset that stands for the oldest event kept, wherever retention has moved that since."""
_OURS = "streamer "


def layout_of(settings: KafkaSettings, events: Sequence[Topic]) -> str:
    """How boards are spread over tasks. It is stored with the state and with the group's offsets."""
    spread = f"by_key over {task_count(settings, events)} partitions" if settings.sharding == "by_key" else "none"
    return f"{_OURS}kafka.sharding={spread}"


def tasks_in(layout: str) -> int:
    found = re.search(r"over (\d+) partitions", layout)
    return int(found[1]) if found else 1


def check_layout(stored: str, wanted: str) -> None:
    if stored.startswith(_OURS) and stored != wanted:
        raise StreamerError(
            f"the state was built with {stored.removeprefix(_OURS)}, and now it is {wanted.removeprefix(_OURS)}; "
            "going on would split boards in two. To move the boards, stop every instance and run: "
            "streamer export FILE, and then: streamer reset --load FILE"
        )


def cannot_open(state_topic: str, error: CheckpointError) -> CheckpointError:
    return CheckpointError(f"cannot open the checkpoint in topic {state_topic}: {error}. {RESET_ADVICE}")


def has_run(committed: Mapping[Partition, Committed], partitions: Sequence[Partition]) -> bool:
    return any(committed[each].metadata.startswith(_OURS) for each in partitions if each in committed)


def resume_positions(
    settings: KafkaSettings,
    cluster: Cluster,
    topics: EventsTopics,
    partitions: Sequence[Partition],
    restored: Restored,
    committed: Mapping[Partition, Committed],
) -> dict[Partition, int]:
    """The checkpoint's offsets; failing that, the group's, as someone may have set them; or else the start.

    `committed` must have been read before the state, since it is written after it.
    """
    for stored in (restored.layout, *(each.metadata for each in committed.values())):
        check_layout(stored, layout_of(settings, topics.events))
    if not restored.offsets and has_run(committed, partitions):
        order = ", and that kafka.topics.events starts with the same topic as before" if topics.events[1:] else ""
        raise StreamerError(
            f"group {settings.group_id} has run before, but topic {settings.topics.state} holds no state for it. "
            f"Check kafka.topics.state{order}. {RESET_ADVICE}"
        )

    replaced = replaced_topics(restored.topic_ids, topics.event_ids)
    counted = {each: restored.offsets.get(each, 0) for each in partitions if each.topic not in replaced}
    firsts, ends = cluster.first_offsets(partitions), _ends(settings, cluster, partitions, counted)
    positions = {}
    for partition in partitions:
        first, end, topic = firsts[partition], ends[partition], partition.topic
        if partition in restored.offsets:
            position = restored.offsets[partition]
        elif partition in committed:
            position = committed[partition].offset
        else:
            # A partition that was added to a topic since the checkpoint began at 0.
            position = 0 if topic in restored.topic_ids else first
        if topic in replaced or position > end:
            _lost(settings, f"topic {topic} is not the log that the state was built from: it was recreated or cut")
            position = first if topic in replaced else end
        elif position < first:
            deleted = (
                f"offsets {position:,} to {first - 1:,} of {topic} partition {partition.number} "
                "were deleted, by retention most likely"
            )
            if committed.get(partition) == (position, OLDEST):
                log.warning("%s, since the reset; starting at the oldest event kept", deleted)
            else:
                _lost(settings, f"{deleted}, before they were read")
            position = first
        positions[partition] = position
    return positions


def _ends(
    settings: KafkaSettings, cluster: Cluster, partitions: Sequence[Partition], counted: Mapping[Partition, int]
) -> dict[Partition, int]:
    """A deposed leader gives an early end until it has heard, so a log is not taken for cut at the first answer."""
    deadline = time.monotonic() + settings.request_seconds
    while True:
        ends = cluster.end_offsets(partitions)
        if all(offset <= ends[each] for each, offset in counted.items()) or time.monotonic() > deadline:
            return ends
        time.sleep(0.5)


def replaced_topics(stored: Mapping[str, str], present: Mapping[str, str]) -> list[str]:
    """Both give ids by name. Some brokers have no ids."""
    return [name for name, found in present.items() if found and stored.get(name) not in (None, "", found)]


def _lost(settings: KafkaSettings, what: str) -> None:
    if settings.on_lost_events == "stop":
        raise StreamerError(f"{what}. To keep the counts and go on, set kafka.on_lost_events=continue. {RESET_ADVICE}")
    log.warning("%s; going on, since kafka.on_lost_events is continue", what)
