"""Discarding a group's state or some of its boards, or replacing it with boards from a file."""

from collections.abc import Collection
from contextlib import ExitStack

from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.errors import CheckpointError, ConfigError, StreamerError
from streamer.kafka.clients.admin import Cluster
from streamer.kafka.clients.interface import Client
from streamer.kafka.clients.timeouts import close_quietly
from streamer.kafka.commit import Committer
from streamer.kafka.outbox import Outbox
from streamer.kafka.state.offsets import check_layout, layout_of
from streamer.kafka.state.records import key_prefix, latest_values
from streamer.kafka.state.store import Checkpoint, StateStore
from streamer.kafka.task import task_partitions, task_writer
from streamer.kafka.topics import ServiceTopics, partition_of
from streamer.text import quoted


def reset(
    settings: Settings,
    client: Client,
    cluster: Cluster,
    topics: ServiceTopics,
    loaded: Engine,
    *,
    to_end: bool,
) -> None:
    """Safe to run again if it is cut short. It never decodes the old state, so damage does not stop it."""
    events, boards = topics.events, loaded.boards.values()
    if boards and settings.kafka.sharding == "by_key" and not settings.kafka.check_partitions:
        raise ConfigError(
            "--load puts each board where Java's partitioner would, so with kafka.check_partitions=false "
            "its history and its new events could end up in two tasks"
        )
    for number in range(events.size):
        # Fences any instance that is only paused, under either sharding.
        close_quietly(task_writer(settings, client, topics, number).close)
    writer = client.writer(batch_bytes=topics.limits.batch_bytes)
    try:
        for partition in topics.state.partitions:
            for key in latest_values(client, cluster, partition, key_prefix(settings), lambda: None):
                writer.send(*partition, key, None, [])
        writer.flush()
        offsets = cluster.end_offsets(events.partitions) if to_end else cluster.first_offsets(events.partitions)
        cluster.set_committed(offsets)
        tasks = _tasks(settings, topics)
        for number in tasks if boards else ():
            own = {board.name: board for board in boards if partition_of(board.name.encode(), len(tasks)) == number}
            starts = {each.number: offsets[each] for each in task_partitions(settings, topics, number)}
            # Each of several tasks has a clock of its own, which starts from its boards.
            stream = loaded.save_stream() if len(tasks) == 1 else {}
            checkpoint = Checkpoint(own, own, {}, starts, stream, layout_of(settings.kafka, events), events.id)
            store = StateStore(settings, topics.state, number, transactional=False)
            Committer(writer, store).commit(checkpoint, Outbox(settings, topics), {})
    finally:
        close_quietly(writer.close)


def discard_boards(
    settings: Settings, client: Client, cluster: Cluster, topics: ServiceTopics, names: Collection[str]
) -> None:
    """Each task's boards go in one commit with their `board_gone`. If one is unknown, none goes."""
    layout = layout_of(settings.kafka, topics.events)
    for committed in cluster.committed().values():
        check_layout(committed.metadata, layout)
    with ExitStack() as closing:
        # All writers first: that fences paused instances, and aborts transactions that would block a restore.
        writers = []
        for number in _tasks(settings, topics):
            writers.append(task_writer(settings, client, topics, number))
            closing.callback(close_quietly, writers[-1].close)
        holders, unknown = [], dict.fromkeys(names)
        # Every task is asked, since with another partitioner a board may be anywhere, or in two.
        for number, writer in enumerate(writers):
            store = StateStore(settings, topics.state, number, transactional=settings.kafka.exactly_once)
            try:
                # Settings that this command was not given must not cost the other boards their ids or detector.
                restored = store.restore(client, cluster, lambda: None, as_stored=True)
            except CheckpointError as error:
                raise CheckpointError(f"cannot open the checkpoint in topic {topics.state.name}: {error}") from None
            check_layout(restored.layout, layout)
            if found := [board for board in restored.boards if board.name in names]:
                holders.append((Committer(writer, store), restored, found))
                for board in found:
                    unknown.pop(board.name, None)
        if unknown:
            raise StreamerError(
                f"nothing was changed: group {settings.kafka.group_id} has no board {', '.join(map(quoted, unknown))}"
            )
        for committer, restored, found in holders:
            engine, outbox = Engine(found[0].settings, restored.boards, restored.stream), Outbox(settings, topics)
            outbox.publish(engine.drop(board.name, "reset") for board in found)
            # The log of commits has these boards' events among the others', so it goes too.
            committer.store.start_epoch()
            checkpoint = Checkpoint(
                engine.boards, (), restored.announced, restored.offsets, engine.save_stream(), layout, restored.topic_id
            )
            committer.commit(checkpoint, outbox, {})


def _tasks(settings: Settings, topics: ServiceTopics) -> range:
    return range(topics.events.size if settings.kafka.sharding == "by_key" else 1)
