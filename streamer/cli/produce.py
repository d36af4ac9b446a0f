"""`streamer produce`: logs to the events topic."""

import logging
from argparse import Namespace
from dataclasses import replace

from streamer.cli.rejects import reporting_rejects
from streamer.config.counting import WindowSettings
from streamer.config.settings import Settings
from streamer.engine.decode.parser import native_form
from streamer.engine.messages import encode
from streamer.errors import StreamerError
from streamer.files.read import read_logs
from streamer.kafka.bounded import bounded, close_quietly
from streamer.kafka.client import TRANSACTION_SECONDS, KafkaTroubleError, choose_client
from streamer.kafka.cluster import connected
from streamer.kafka.intake import NATIVE_HEADER
from streamer.kafka.partitioner import partition_of
from streamer.kafka.topics import ensure_topic
from streamer.text import counted

log = logging.getLogger(__name__)

_HEADERS = [(NATIVE_HEADER, b"1")]


def main(arguments: Namespace, settings: Settings) -> None:
    # Without the window, which would refuse events that have no time; on Kafka they get their record's.
    chunks = read_logs(arguments.files, replace(settings, window=WindowSettings()))
    client = choose_client(settings.kafka)
    with connected(settings.kafka) as cluster:
        topic = ensure_topic(cluster, settings.kafka.topics.events)
    writer = client.writer()
    sent = 0
    try:
        with reporting_rejects(arguments.rejected, [*arguments.files, arguments.config]) as rejects:
            for chunk in chunks:
                rejects.add(chunk.rejections())
                for event in chunk.decoded.batch:
                    key = event.board.encode()
                    writer.send(topic.name, partition_of(key, topic.size), key, encode(native_form(event)), _HEADERS)
                bounded(writer.flush, TRANSACTION_SECONDS, "sending")
                sent += len(chunk.decoded.batch)
    except KafkaTroubleError as trouble:
        raise StreamerError(f"{trouble}; the first {counted(sent, 'event')} arrived, and some more may have") from None
    finally:
        close_quietly(writer.close)
    log.info("sent %s to %s; %s rejected", counted(sent, "event"), topic.name, f"{rejects.by_cause.total():,}")
    if not sent:
        raise StreamerError("the log has no usable event")
