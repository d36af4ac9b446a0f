"""Discarding a group's state, or replacing it with boards from a file."""

from collections.abc import Sequence

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.errors import ConfigError
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import Client
from streamer.kafka.clients.timeouts import close_quietly
from streamer.kafka.state.offsets import layout_of
from streamer.kafka.state.store import StateStore, key_prefix, latest_values
from streamer.kafka.task import task_partitions, task_writer
from streamer.kafka.topics import ServiceTopics, partition_of


def reset(
    settings: Settings,
    client: Client,
    cluster: Cluster,
    topics: ServiceTopics,
    boards: Sequence[Board],
    *,
    to_end: bool,
) -> None:
    """Safe to run again if it is cut short. It never decodes the old state, so damage does not stop it."""
    events = topics.events
    if boards and settings.kafka.sharding == "by_key" and not settings.kafka.check_partitions:
        raise ConfigError(
            "--load puts each board where Java's partitioner would, so with kafka.check_partitions=false "
            "its history and its new events could end up in two tasks"
        )
    for number in range(events.size):
        # Fences any instance that is only paused, under either sharding.
        close_quietly(task_writer(settings, client, number).close)
    writer = client.writer()
    try:
        for partition in topics.state.partitions:
            for key in latest_values(client, cluster, partition, key_prefix(settings), lambda: None):
                writer.send(*partition, key, None, [])
        writer.flush()
        offsets = cluster.end_offsets(events.partitions) if to_end else cluster.first_offsets(events.partitions)
        cluster.set_committed(offsets)
        tasks = events.size if settings.kafka.sharding == "by_key" else 1
        for number in range(tasks if boards else 0):
            own = {board.name: board for board in boards if partition_of(board.name.encode(), tasks) == number}
            starts = {each.number: offsets[each] for each in task_partitions(settings, topics, number)}
            store = StateStore(settings, topics.state, number, transactional=False)
            store.write(writer, own, own, {}, starts, layout_of(settings.kafka, events), events.id)
        writer.flush()
    finally:
        close_quietly(writer.close)
