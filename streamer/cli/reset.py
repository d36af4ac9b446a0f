"""`streamer reset`: start the service's state afresh, or discard some of its boards."""

import logging
from argparse import Namespace
from collections.abc import Sequence

from streamer.cli.checkpoints import resume_engine
from streamer.config.settings import Settings
from streamer.engine.engine import Engine
from streamer.errors import ConfigError, StreamerError
from streamer.kafka.clients.admin import Topic, connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.export import Origin, decode_origin
from streamer.kafka.reset import Start, discard_boards, reset
from streamer.kafka.state.offsets import replaced_topics
from streamer.kafka.topics import MissingTopicError, events_topics
from streamer.text import counted, quoted

log = logging.getLogger(__name__)

_STARTS: dict[Start, str] = {
    "oldest": "the oldest event kept",
    "exported": "where the export ends",
    "end": "its present end",
}


def main(arguments: Namespace, settings: Settings) -> None:
    kafka, names = settings.kafka, dict.fromkeys(arguments.board or ())
    if names and (arguments.load or arguments.skip_backlog or arguments.offsets):
        raise ConfigError(
            "--board keeps the other boards and the offsets, so it takes no --load, --skip-backlog or --offsets"
        )
    loaded = resume_engine(arguments.load, settings) if arguments.load else Engine(settings)
    origin = decode_origin(arguments.load.read_bytes()) if arguments.load else Origin()
    boards, start = loaded.boards, _start(arguments, origin, kafka.topics.all_events)
    plan = (
        f"the state of group {kafka.group_id} becomes {counted(len(boards), 'board') if boards else 'empty'}, and it "
        f"reads {kafka.topics.events} from {_STARTS[start]}"
    )
    loss = "Counts of events no longer in the topic are lost."
    if names:
        plan = f"group {kafka.group_id} discards board {', '.join(map(quoted, names))}, and keeps the rest"
        loss = "Events that were already read are not counted again."
    if not arguments.yes:
        raise ConfigError(f"nothing was changed. With --yes, {plan}. {loss}")
    client = choose_client(kafka)
    with connected(kafka) as cluster:
        try:
            events = events_topics(cluster, kafka)
        except MissingTopicError as error:
            raise StreamerError(f"nothing was changed: {error}") from None
        if members := len(cluster.group().members):
            raise StreamerError(
                f"group {kafka.group_id} still has {counted(members, 'instance')}; stop every one first"
            )
        if start == "exported" and not arguments.offsets:
            _check_same_log(origin, events)
        if names:
            discard_boards(settings, client, cluster, events, names)
        else:
            reset(settings, client, cluster, events, loaded, origin, start)
    log.info("done: %s", plan)


def _start(arguments: Namespace, origin: Origin, topics: list[str]) -> Start:
    if arguments.skip_backlog:
        return "end"
    if arguments.offsets == "oldest":
        return "oldest"
    unknown = [name for name in topics if name not in origin.topic_ids]
    if arguments.offsets and unknown == topics:
        raise ConfigError(f"--offsets exported needs --load with an export that has offsets of topic {topics[0]}")
    for name in unknown if origin.topic_ids else ():
        log.warning("the export has no offsets of topic %s, so all its events count, even any that it has", name)
    return "oldest" if unknown == topics else "exported"


def _check_same_log(origin: Origin, events: Sequence[Topic]) -> None:
    for name in replaced_topics(origin.topic_ids, {topic.name: topic.id for topic in events}):
        raise StreamerError(
            f"nothing was changed: topic {name} is not the one that was exported, but has its name. Add "
            "--offsets exported if it is a copy with the same offsets, --offsets oldest if it has only newer events, "
            "or --skip-backlog if it has only events that the export has"
        )
