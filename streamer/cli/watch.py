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
from streamer.engine.messages import BoardGone, BucketUpdate, DriftAlert, Message, encode
from streamer.engine.update.top import top_of
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import Cluster, connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Client, Partition, Records, RetriableKafkaError
from streamer.kafka.clients.reader import read_between
from streamer.kafka.clients.timeouts import close_quietly
from streamer.output.listing import shown_in_full
from streamer.output.movement import PastOrders
from streamer.output.printer import new_printer

log = logging.getLogger(__name__)

_decode = msgspec.json.Decoder(Message).decode


def main(arguments: Namespace, settings: Settings) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    client = choose_client(settings.kafka)
    printer = new_printer(as_json=False, top=arguments.top, view=arguments.view) if not arguments.json else None
    latest: dict[str, BucketUpdate] = {}
    past = PastOrders()

    def show(polled: list[Records]) -> None:
        for message, raw in in_order([each for records in polled for each in _messages(records)]):
            if arguments.board and message.board not in arguments.board:
                continue
            if not printer:
                line = encode(top_of(message, arguments.top)) if arguments.top else msgspec.json.format(raw, indent=-1)
                sys.stdout.buffer.write(line + b"\n")
                continue
            printer.show([message], 1 if arguments.board else len(latest))
            past.follow([message])
            if isinstance(message, BucketUpdate):
                latest[message.board] = message
            elif isinstance(message, BoardGone):
                latest.pop(message.board, None)
        sys.stdout.buffer.flush()

    def show_latest() -> None:
        if printer and latest:
            in_full = arguments.board or shown_in_full(latest, settings.boards.split_by)
            printer.leaderboards(map(past.with_movement, latest.values()), in_full)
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


def in_order(found: list[tuple[Message, bytes]]) -> list[tuple[Message, bytes]]:
    """The two topics are read side by side; this restores the order within what has come.

    A board that is gone counts its events afresh. An alert belongs to the same life as the update that came with it.
    """
    ended: Counter[str] = Counter()
    lives, life_at = [], {}
    for message, _ in found:
        lives.append(ended[message.board])
        if isinstance(message, BoardGone):
            ended[message.board] += 1
        elif isinstance(message, BucketUpdate):
            life_at[message.board, message.events, message.ts] = lives[-1]

    def key(place: int) -> tuple[int, int, int]:
        message = found[place][0]
        if isinstance(message, DriftAlert):
            return life_at.get((message.board, message.events, message.ts), 0), message.events, 0
        return lives[place], message.events, 1

    return [found[place] for place in sorted(range(len(found)), key=key)]


def _wait_for_partitions(cluster: Cluster, settings: Settings, *, give_up: bool) -> list[Partition]:
    partitions = []
    for name in dict.fromkeys([settings.kafka.topics.updates, settings.kafka.topics.alerts]):
        topic = cluster.topic(name)
        if not topic:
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


def _messages(records: Records) -> Iterator[tuple[Message, bytes]]:
    for index, value in enumerate(records.values):
        try:
            if value is not None:
                yield _decode(value), value
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            topic, partition = records.partition
            log.warning("%s partition %d offset %d: not a message: %s", topic, partition, records.offset(index), error)
