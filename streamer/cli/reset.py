"""`streamer reset`: start the service's state afresh."""

import logging
from argparse import Namespace

from streamer.cli.checkpoints import read_checkpoint
from streamer.config.settings import Settings
from streamer.errors import ConfigError, StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.reset import reset
from streamer.kafka.topics import ensure_service_topics, ensure_topic
from streamer.text import counted

log = logging.getLogger(__name__)


def main(arguments: Namespace, settings: Settings) -> None:
    kafka = settings.kafka
    boards = read_checkpoint(arguments.load, settings) if arguments.load else []
    plan = (
        f"the state of group {kafka.group_id} becomes {counted(len(boards), 'board') if boards else 'empty'}, and it "
        f"reads {kafka.topics.events} from {'its present end' if arguments.skip_backlog else 'the oldest event kept'}"
    )
    if not arguments.yes:
        raise ConfigError(f"nothing was changed. With --yes, {plan}. Counts of events no longer in the topic are lost.")
    client = choose_client(kafka)
    with connected(kafka) as cluster:
        topics = ensure_service_topics(cluster, kafka, ensure_topic(cluster, kafka.topics.events))
        if members := cluster.members():
            raise StreamerError(
                f"group {kafka.group_id} still has {counted(members, 'instance')}; stop every one first"
            )
        reset(settings, client, cluster, topics, boards, to_end=arguments.skip_backlog)
    log.info("done: %s", plan)
