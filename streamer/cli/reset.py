"""`streamer reset`: start the service's state afresh, or discard some of its boards."""

import logging
from argparse import Namespace

from streamer.cli.checkpoints import resume_engine
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.errors import ConfigError, StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.reset import discard_boards, reset
from streamer.kafka.topics import ensure_service_topics, ensure_topic
from streamer.text import counted, quoted

log = logging.getLogger(__name__)


def main(arguments: Namespace, settings: Settings) -> None:
    kafka, names = settings.kafka, dict.fromkeys(arguments.board or ())
    if names and (arguments.load or arguments.skip_backlog):
        raise ConfigError("--board keeps the other boards and the offsets, so it takes no --load or --skip-backlog")
    loaded = resume_engine(arguments.load, settings) if arguments.load else Engine(settings)
    boards = loaded.boards
    start = "its present end" if arguments.skip_backlog else "the oldest event kept"
    plan = (
        f"the state of group {kafka.group_id} becomes {counted(len(boards), 'board') if boards else 'empty'}, and it "
        f"reads {kafka.topics.events} from {start}"
    )
    loss = "Counts of events no longer in the topic are lost."
    if names:
        plan = f"group {kafka.group_id} discards board {', '.join(map(quoted, names))}, and keeps the rest"
        loss = "Events that were already read are not counted again."
    if not arguments.yes:
        raise ConfigError(f"nothing was changed. With --yes, {plan}. {loss}")
    client = choose_client(kafka)
    with connected(kafka) as cluster:
        topics = ensure_service_topics(cluster, kafka, ensure_topic(cluster, kafka.topics.events))
        if members := cluster.members():
            raise StreamerError(
                f"group {kafka.group_id} still has {counted(members, 'instance')}; stop every one first"
            )
        if names:
            discard_boards(settings, client, cluster, topics, names)
        else:
            reset(settings, client, cluster, topics, loaded, to_end=arguments.skip_backlog)
    log.info("done: %s", plan)
