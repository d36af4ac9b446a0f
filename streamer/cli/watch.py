"""`streamer watch`: the updates and alerts topics, as they come."""

import logging
import signal
import sys
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator

import msgspec

from streamer.config.settings import Settings
from streamer.engine.messages import BoardGone, BucketUpdate, Message
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Client, Partition, Records, RetriableKafkaError
from streamer.kafka.clients.timeouts import close_quietly, read_between
from streamer.output.printer import new_printer

log = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(Message).decode


def main(arguments: Namespace, settings: Settings) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    client = choose_client(settings.kafka)
    printer = new_printer(as_json=False) if not arguments.json else None
    latest: dict[str, BucketUpdate] = {}

    def show(polled: list[Records]) -> None:
        for message, raw in _in_order(polled):
            if arguments.board and message.board not in arguments.board:
                continue
            if not printer:
                sys.stdout.buffer.write(msgspec.json.format(raw, indent=-1) + b"\n")
                continue
            printer.show([message])
            if isinstance(message, BucketUpdate):
                latest[message.board] = message
            elif isinstance(message, BoardGone):
                latest.pop(message.board, None)
        sys.stdout.buffer.flush()

    def show_latest() -> None:
        if printer:
            for update in latest.values():
                printer.show([update], in_full=True)
                if cut := update.truncated:
                    printer.note(f"This update lists only the first {cut.listed:,} of {cut.total:,} items.")
        latest.clear()

    try:
        with connected(settings.kafka) as cluster:
            partitions = _wait_for_partitions(cluster, settings, give_up=arguments.once)
            ends = cluster.end_offsets(partitions, stable=True)
            positions = dict(ends) if arguments.new else cluster.first_offsets(partitions)
            for records in read_between(client, dict(positions), ends, lambda: None):
                positions[records.partition] = records.next_offset
                show([records])
            show_latest()
            for polled in () if arguments.once else _follow(client, cluster, positions):
                show(polled)
                if not polled:
                    show_latest()
    except KeyboardInterrupt:
        pass


def _wait_for_partitions(cluster: Cluster, settings: Settings, *, give_up: bool) -> list[Partition]:
    partitions = []
    for name in dict.fromkeys([settings.kafka.topics.updates, settings.kafka.topics.alerts]):
        if not (topic := cluster.topic(name)):
            if give_up:
                raise StreamerError(f"topic {name} does not exist; streamer run creates it")
            log.warning("waiting for topic %s, which streamer run creates", name)
        while not topic:
            time.sleep(0.5)
            topic = cluster.topic(name)
        partitions += topic.partitions
    return partitions


def _follow(client: Client, cluster: Cluster, positions: dict[Partition, int]) -> Iterator[list[Records]]:
    while True:
        reader = None
        try:
            firsts, ends = cluster.first_offsets(positions), cluster.end_offsets(positions)
            reader = client.reader(
                {at: was if firsts[at] <= was <= ends[at] else firsts[at] for at, was in positions.items()}
            )
            while True:
                polled = reader.poll(0.3)
                positions.update((records.partition, records.next_offset) for records in polled)
                yield polled
        except RetriableKafkaError as error:
            log.warning("%s; trying again", error)
            time.sleep(1)
        finally:
            if reader:
                close_quietly(reader.close)


def _in_order(polled: list[Records]) -> list[tuple[Message, bytes]]:
    """The two topics are read side by side; this restores the order within what has come."""
    found = []
    # A board that comes back counts its events from 0 again.
    times_gone: Counter[tuple[Partition, str]] = Counter()
    for records in polled:
        for message, raw in _messages(records):
            gone = isinstance(message, BoardGone)
            place = (
                times_gone[records.partition, message.board],
                message.events,
                gone,
                isinstance(message, BucketUpdate),
            )
            found.append((place, message, raw))
            times_gone[records.partition, message.board] += gone
    return [(message, raw) for _, message, raw in sorted(found, key=lambda each: each[0])]


def _messages(records: Records) -> Iterator[tuple[Message, bytes]]:
    for index, value in enumerate(records.values):
        try:
            if value is not None:
                yield _decode(value), value
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            topic, partition = records.partition
            log.warning("%s partition %d offset %d: not a message: %s", topic, partition, records.offset(index), error)
