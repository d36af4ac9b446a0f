"""`streamer produce`: logs to the events topic."""

import logging
from argparse import Namespace
from dataclasses import replace

from streamer.api.rejects import reporting_rejects
from streamer.config.settings import Settings, WindowSettings
from streamer.decode.parser import NATIVE_FIELDS, native_form
from streamer.engine.messages import encode
from streamer.errors import ConfigError, StreamerError
from streamer.files.read import read_logs
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import TRANSACTION_SECONDS, RetriableKafkaError
from streamer.kafka.clients.timeouts import close_quietly, with_timeout
from streamer.kafka.deserializer import CONTINUES_HEADER, NATIVE_HEADER
from streamer.kafka.topics import ensure_topic, partition_of
from streamer.text import counted

log = logging.getLogger(__name__)

_HEADERS = [(NATIVE_HEADER, b"1")]
_HEADERS_OF_LATER_PART = [*_HEADERS, (CONTINUES_HEADER, b"1")]


def main(arguments: Namespace, settings: Settings) -> None:
    for field in settings.boards.split_by:
        if field in NATIVE_FIELDS:
            raise ConfigError(f"boards.split_by names {field}, which the records that are sent need for themselves")
    # Without the window, which would refuse events that have no time; on Kafka they get their record's.
    chunks = read_logs(arguments.files, replace(settings, window=WindowSettings()))
    client = choose_client(settings.kafka)
    with connected(settings.kafka) as cluster:
        topic = ensure_topic(cluster, settings.kafka, settings.kafka.topics.first_events)
    writer = client.writer()
    sent = 0
    try:
        with reporting_rejects(arguments.rejected) as rejects:
            for chunk in chunks:
                rejects.add(chunk)
                for event in chunk.decoded.batch:
                    key = event.board.encode()
                    writer.send(
                        topic.name,
                        partition_of(key, topic.size),
                        key,
                        encode(native_form(event, settings.boards.split_by)),
                        _HEADERS_OF_LATER_PART if event.continues else _HEADERS,
                    )
                with_timeout(writer.flush, TRANSACTION_SECONDS, "sending")
                sent += len(chunk.decoded.batch)
    except RetriableKafkaError as error:
        raise StreamerError(f"{error}; the first {counted(sent, 'event')} arrived, and some more may have") from None
    finally:
        close_quietly(writer.close)
    log.info("sent %s to %s; %s rejected", counted(sent, "event"), topic.name, f"{rejects.by_cause.total():,}")
    rejects.require_usable()
    rejects.conclude()
