"""Discarding a group's state or some of its boards, or replacing it with boards from a file."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Literal

from streamer.config.settings import Settings
from streamer.engine.admission.categories import main_and_field
from streamer.engine.board import Board
from streamer.engine.engine import Engine
from streamer.engine.messages import BoardGone
from streamer.engine.state.saved import BadStateError
from streamer.errors import CheckpointError, ConfigError, StreamerError
from streamer.kafka.clients.admin import Cluster, Topic
from streamer.kafka.clients.interface import Client, Partition, Writer
from streamer.kafka.clients.timeouts import close_quietly
from streamer.kafka.commit import Committer
from streamer.kafka.export import ExportedTask, Origin, StoredTasks
from streamer.kafka.outbox import Outbox
from streamer.kafka.redrive import fence_redrive
from streamer.kafka.resent import Ledger, Superseded, ledger_partition, write_entry
from streamer.kafka.state.offsets import OLDEST, check_layout, layout_of
from streamer.kafka.state.store import Checkpoint, StateStore
from streamer.kafka.task_notes import TaskNotes
from streamer.kafka.task_writer import TaskWriter
from streamer.kafka.topics import ServiceTopics, ensure_service_topics, partition_of, task_count, task_partitions
from streamer.text import quoted

log = logging.getLogger(__name__)

Start = Literal["oldest", "exported", "end"]
"""Where in the events topics the service goes on."""


def reset(
    settings: Settings,
    client: Client,
    cluster: Cluster,
    events: Sequence[Topic],
    loaded: Engine,
    origin: Origin,
    start: Start,
) -> None:
    """Safe to run again if it is cut short. Damage to the old state does not stop it."""
    kafka = settings.kafka
    shares = _shares(settings, events, loaded, origin)
    # Only now, so that a reset that is refused creates no topic.
    topics = ensure_service_topics(cluster, kafka, events)
    partitions = topics.event_partitions
    offsets = cluster.end_offsets(partitions) if start == "end" else cluster.first_offsets(partitions)
    positions = origin.positions if start == "exported" else {}
    exported = {each: offset for each, offset in positions.items() if each in offsets}
    for number in range(max(topic.size for topic in topics.events)):
        # Fences any instance that is only paused, under either sharding.
        close_quietly(TaskWriter(settings, client, topics, number).fence().close)
    if kafka.exactly_once:
        close_quietly(fence_redrive(settings, client, topics.limits.batch_bytes).close)
    stored = StoredTasks(settings, client, cluster, topics.state)
    has_state = any(stored.records.values())
    if not has_state and not shares:
        log.warning("topic %s held no state for group %s", topics.state.name, kafka.group_id)
    writer = client.writer(batch_bytes=topics.limits.batch_bytes)
    try:
        # Another state topic may have a ledger that this one lacks, so then no earlier rejection is safe to send.
        knows_redrives = has_state or Ledger.read(client, cluster, topics.state).has_reset(kafka.group_id)
        # Nor is one if the boards come without offsets, since they may have counted it.
        knows_counted = start == "exported" or (start == "oldest" and not loaded.boards)
        read_from = offsets | positions if knows_redrives and knows_counted else {}
        _supersede_rejections(settings, cluster, topics, writer, read_from)
        for key, value in origin.ledger.items():
            writer.send(*ledger_partition(topics.state), key, value, [])
        outbox = Outbox(settings, topics)
        outbox.publish(gone for gone in _farewells(settings, stored) if gone.board not in loaded.boards)
        outbox.send(writer)
        # First, or a reset that is cut short would no longer know the boards' names.
        writer.flush()
        for partition, values in stored.records.items():
            for key in values:
                writer.send(*partition, key, None, [])
        writer.flush()
        others = {each: offset for each, offset in offsets.items() if each not in exported}
        if start != "end":
            # A topic that comes back to the list must not go on from where the old state had read it.
            others |= dict.fromkeys(cluster.committed(unlisted=True), 0)
        cluster.set_committed(others, "" if start == "end" else OLDEST)
        cluster.set_committed(exported)
        layout, offsets = layout_of(kafka, topics.events), offsets | exported
        unlisted = {each: offset for each, offset in positions.items() if each.topic not in topics.event_ids}
        ids = {each.topic: origin.topic_ids.get(each.topic, "") for each in unlisted} | topics.event_ids
        for number, share in enumerate(shares):
            own = {name: loaded.boards[name] for name in share.announced}
            starts = {each: offsets[each] for each in task_partitions(kafka, topics, number)}
            starts |= {each: offset for each, offset in unlisted.items() if len(shares) == 1 or each.number == number}
            stream = TaskNotes(needs_ledger=True).added_to(share.stream or {"dropped": 0})
            checkpoint = Checkpoint(own, own, share.announced, starts, stream, layout, ids)
            store = StateStore(settings, topics.state, number, transactional=False)
            Committer(writer, store).commit(checkpoint, Outbox(settings, topics))
    finally:
        close_quietly(writer.close)


def _supersede_rejections(
    settings: Settings, cluster: Cluster, topics: ServiceTopics, writer: Writer, read_from: Mapping[Partition, int]
) -> None:
    """The service may now count a record that it rejected before, and `redrive` must not add a copy."""
    partitions = topics.rejected.partitions
    ends = cluster.end_offsets(partitions)
    if any(ends.values()):
        starts = [(*partition, offset) for partition, offset in read_from.items()]
        entry = Superseded(settings.kafka.group_id, topics.rejected.id, [ends[each] for each in partitions], starts)
        write_entry(writer, topics.state, entry)


def _farewells(settings: Settings, stored: StoredTasks) -> Iterator[BoardGone]:
    """A board that cannot be opened is still named by its keys."""
    try:
        tasks = stored.by_task()
    except CheckpointError as error:
        log.warning("no board_gone is published, since the old state cannot be read: %s", error)
        return
    for records in tasks.values():
        try:
            boards = stored.restore(records).boards
        except (CheckpointError, BadStateError):
            names = {key.board for key in records if key.board is not None}
            boards = [Board(name, settings) for name in sorted(names)]
        for board in boards:
            yield board.gone("reset")


def _shares(settings: Settings, events: Sequence[Topic], loaded: Engine, origin: Origin) -> list[ExportedTask]:
    """What each task starts with."""
    count = task_count(settings.kafka, events)
    if len(origin.tasks) == count:
        return origin.tasks
    if not (loaded.boards or origin.tasks):
        return []
    if count > 1 and not settings.kafka.check_partitions:
        raise ConfigError(
            "--load puts each board where Java's partitioner would, so with kafka.check_partitions=false "
            "its history and its new events could end up in two tasks"
        )
    # Each of several tasks has a clock of its own, which starts from its boards.
    shares = [ExportedTask({}, loaded.save_stream() if count == 1 else {}) for _ in range(count)]
    announced = {name: covered for task in origin.tasks for name, covered in task.announced.items()}
    for name in loaded.boards:
        key, _ = main_and_field(name, settings.boards.split_by)
        shares[partition_of(key.encode(), count)].announced[name] = announced.get(name, 0)
    return shares


def discard_boards(
    settings: Settings, client: Client, cluster: Cluster, events: Sequence[Topic], names: Collection[str]
) -> None:
    """Each task's boards go in one commit with their `board_gone`. If one is unknown, none goes."""
    layout, own = layout_of(settings.kafka, events), settings.kafka.topics
    for committed in cluster.committed().values():
        check_layout(committed.metadata, layout)
    for name in (own.state, own.updates, own.alerts, own.rejected):
        if not cluster.topic(name):
            raise StreamerError(f"nothing was changed: topic {name} does not exist")
    topics = ensure_service_topics(cluster, settings.kafka, events)
    with ExitStack() as closing:
        # All writers first: that fences paused instances, and aborts transactions that would block a restore.
        writers = []
        for number in range(task_count(settings.kafka, topics.events)):
            writers.append(TaskWriter(settings, client, topics, number).fence())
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
                engine.boards,
                (),
                restored.announced,
                restored.offsets,
                TaskNotes.of(restored.stream).added_to(engine.save_stream()),
                layout,
                restored.topic_ids,
            )
            committer.commit(checkpoint, outbox)
