"""`streamer check`: whether `run` would work with these settings. It changes nothing, and joins no group."""

import logging
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

from streamer.config.settings import Settings
from streamer.engine.events import UNRANKED, Event, voter_name
from streamer.engine.times import NO_TIME, format_time
from streamer.errors import StreamerError
from streamer.kafka.access import check_access
from streamer.kafka.clients.admin import Cluster, connected, leaderless_reason
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.clients.interface import Client
from streamer.kafka.registry.client import SchemaRegistry
from streamer.kafka.sample import sample_events
from streamer.kafka.state.survey import survey_state
from streamer.kafka.topics import COMPACTION_WARNING, EventsTopics, check_own_topics, events_topics, task_count
from streamer.text import counted, printable, quoted

log = logging.getLogger(__name__)

_SHOWN_CHARACTERS, _SHOWN_EVENTS = 400, 3


def main(_: Namespace, settings: Settings) -> None:
    kafka = settings.kafka
    client = choose_client(kafka)
    registry = SchemaRegistry(kafka.schema_registry) if kafka.schema_registry.url else None
    failures = []
    with connected(kafka) as cluster:
        _show("Kafka", f"{','.join(kafka.bootstrap_servers)} answers, and the client is {client.name}")
        topics = EventsTopics(events_topics(cluster, kafka))
        checks = _Checks(settings, client, cluster, topics, task_count(kafka, topics.events), registry)
        steps = {
            "topics": checks.topic_settings,
            "access": checks.access,
            "state": checks.state,
            "registry": checks.registry_answers,
            "events": checks.events,
        }
        for subject, step in steps.items():
            try:
                for place, line in enumerate(step()):
                    _show(subject if place == 0 else "", line)
            except StreamerError as error:
                _show(subject, "FAILED")
                failures.append(str(error))
    if failures:
        raise StreamerError("\n".join(dict.fromkeys(failures)))
    print("streamer run would work with these settings.")


def _show(subject: str, line: str) -> None:
    print(f"{subject:<10}{printable(line)}", flush=True)


@dataclass(frozen=True)
class _Checks:
    """Each method raises what is wrong, or else yields what it found."""

    settings: Settings
    client: Client
    cluster: Cluster
    topics: EventsTopics
    tasks: int
    registry: SchemaRegistry | None

    def topic_settings(self) -> Iterator[str]:
        kafka = self.settings.kafka
        missing = check_own_topics(self.cluster, kafka, self.tasks)
        existing = [name for name in (*kafka.topics.all_events, kafka.topics.state) if name not in missing]
        policies = self.cluster.topic_config(existing, "cleanup.policy")
        for name in existing:
            if name not in policies:
                log.warning("cannot tell whether topic %s is compacted; grant DescribeConfigs on it", name)
            elif name != kafka.topics.state and "compact" in policies[name]:
                log.warning(COMPACTION_WARNING, name)
        for topic in self.topics.events:
            yield f"{topic.name} has {counted(topic.size, 'partition')}"
        if missing:
            yield f"run would create {', '.join(missing)}"

    def access(self) -> Iterator[str]:
        check_access(self.cluster, self.settings.kafka, self.tasks)
        yield "Kafka denies nothing that the service needs"

    def state(self) -> Iterator[str]:
        survey = survey_state(self.settings, self.client, self.cluster, self.topics, lambda: None)
        if survey.leaderless:
            raise StreamerError(leaderless_reason(survey.leaderless))
        group, checkpoints = self.settings.kafka.group_id, survey.checkpoints.values()
        if checkpoints:
            boards = counted(sum(len(each.announced) for each in checkpoints), "board")
            yield f"group {group} would go on with {boards} in {counted(self.tasks, 'task')}"
        else:
            yield f"group {group} has none, and would start afresh with {counted(self.tasks, 'task')}"

    def registry_answers(self) -> Iterator[str]:
        if self.registry:
            # That it has no such schema is an answer too.
            self.registry.fetch([1])
            yield f"{self.settings.kafka.schema_registry.url} answers"

    def events(self) -> Iterator[str]:
        sample = sample_events(self.settings, self.client, self.cluster, self.topics, self.registry, lambda: None)
        if sample.is_all_rejected and self.settings.kafka.on_all_rejected == "wait":
            raise StreamerError(sample.describe_rejections())
        if sample.rejected:
            log.warning("%s", sample.describe_rejections())
        if not sample.example:
            yield "there is no recent event to show"
            return
        position, value, events = sample.example
        yield f"{sample.accepted:,} of the latest {counted(sample.size, 'record')} can be read"
        # A record may be binary, and a voter's id must not reach a pipeline's log.
        is_shown = not (value.startswith(b"\0") or self.settings.input.fields.voter)
        yield f"record {position}: {_shortened(value.decode(errors='replace'))}" if is_shown else f"record {position}"
        for event in events[:_SHOWN_EVENTS]:
            yield f"is read as: {_described(event)}"


def _described(event: Event) -> str:
    ranked = zip(event.levels, event.items, strict=True)
    places = []
    for level, members in groupby(ranked, key=lambda each: each[0]):
        separator = ", " if level == UNRANKED else " = "
        places.append(separator.join(quoted(item) for _, item in members))
    order = _shortened(" > ".join(places))
    parts = [f"an undo of {order}" if event.is_undo else order, f"board {quoted(event.board)}"]
    parts.append(f"weight {event.weight:g}")
    if event.time != NO_TIME:
        parts.append(f"time {format_time(event.time)}")
    if event.id is not None:
        parts.append(f"id {quoted(event.id)}")
    if event.voter:
        parts.append(f"voter {voter_name(event.voter)}")
    parts += [f"category {quoted(category)}" for category in event.categories]
    return "; ".join(parts)


def _shortened(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else f"{text[:_SHOWN_CHARACTERS]}..."
