"""Where a task resumes, and the reasons why it must not."""

import logging

from streamer.config.settings import KafkaSettings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Partition
from streamer.kafka.state.restore import Restored

log = logging.getLogger(__name__)

RESET_ADVICE = "To discard the state and rebuild it from the events topic, stop every instance and run: streamer reset"
_OURS = "streamer "


def layout_of(settings: KafkaSettings, events: Topic) -> str:
    """How boards are spread over tasks. It is stored with the state and with the group's offsets."""
    spread = f"by_key over {events.size} partitions" if settings.sharding == "by_key" else "none"
    return f"{_OURS}kafka.sharding={spread}"


def check_layout(stored: str, wanted: str) -> None:
    if stored.startswith(_OURS) and stored != wanted:
        raise StreamerError(
            f"the state was built with {stored.removeprefix(_OURS)}, and now it is {wanted.removeprefix(_OURS)}; "
            f"going on would split boards in two. {RESET_ADVICE}"
        )


def resume_positions(
    settings: KafkaSettings, cluster: Cluster, events: Topic, partitions: list[Partition], restored: Restored
) -> dict[Partition, int]:
    """The checkpoint's offsets; failing that, the group's, as someone may have set them; or else the start."""
    committed = cluster.committed()
    for stored in (restored.layout, *(each.metadata for each in committed.values())):
        check_layout(stored, layout_of(settings, events))
    if not restored.offsets and any(
        committed[each].metadata.startswith(_OURS) for each in partitions if each in committed
    ):
        raise StreamerError(
            f"group {settings.group_id} has run before, but topic {settings.topics.state} holds no state for it. "
            f"Check kafka.topics.state. {RESET_ADVICE}"
        )

    firsts, ends = cluster.first_offsets(partitions), cluster.end_offsets(partitions)
    replaced = bool(restored.topic_id and events.id) and restored.topic_id != events.id
    positions = {}
    for partition in partitions:
        first, end = firsts[partition], ends[partition]
        position = restored.offsets.get(
            partition.number, committed[partition].offset if partition in committed else first
        )
        if replaced or position > end:
            _lost(
                settings, f"topic {events.name} is not the log that the state was built from: it was recreated or cut"
            )
            position = first if replaced else end
        elif position < first:
            _lost(
                settings,
                f"offsets {position:,} to {first - 1:,} of {events.name} partition {partition.number} "
                "were deleted, by retention most likely, before they were read",
            )
            position = first
        positions[partition] = position
    return positions


def _lost(settings: KafkaSettings, what: str) -> None:
    if settings.on_lost_events == "stop":
        raise StreamerError(f"{what}. To keep the counts and go on, set kafka.on_lost_events=continue. {RESET_ADVICE}")
    log.warning("%s; going on, since kafka.on_lost_events is continue", what)
