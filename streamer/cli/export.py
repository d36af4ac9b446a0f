"""`streamer export`: the service's committed state to a checkpoint file."""

import logging
from argparse import Namespace

from streamer.config.settings import Settings
from streamer.errors import StreamerError
from streamer.kafka.clients.admin import connected
from streamer.kafka.clients.choose import choose_client
from streamer.kafka.export import encode_export, read_tasks
from streamer.kafka.resent import ledger_records
from streamer.output.destinations import write_whole
from streamer.text import counted

log = logging.getLogger(__name__)


def main(arguments: Namespace, settings: Settings) -> None:
    client = choose_client(settings.kafka)
    with connected(settings.kafka) as cluster:
        state = cluster.topic(settings.kafka.topics.state)
        if not state:
            raise StreamerError(f"topic {settings.kafka.topics.state} does not exist")
        tasks = read_tasks(settings, client, cluster, state)
        ledger = ledger_records(client, cluster, state)
    write_whole(arguments.out, encode_export(tasks, ledger))
    boards = [board for task in tasks for board in task.boards]
    events = counted(sum(board.events for board in boards), "event")
    log.info("wrote %s with %s to %s", counted(len(boards), "board"), events, arguments.out)
