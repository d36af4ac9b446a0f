"""Reading partitions from end to end."""

import time
from collections.abc import Callable, Iterator, Mapping

from streamer.kafka.bounded import close_quietly
from streamer.kafka.client import TRANSACTION_SECONDS, Client, KafkaTroubleError, Partition, Records

# Long enough for a dead writer's transaction to time out.
_STALL_SECONDS = TRANSACTION_SECONDS + 20


def read_between(
    client: Client, starts: Mapping[Partition, int], ends: Mapping[Partition, int], meanwhile: Callable[[], None]
) -> Iterator[Records]:
    """At least everything before `ends`.

    It goes by position and not by the last record, since an end is often a transaction marker.
    """
    unfinished = {partition for partition in starts if starts[partition] < ends[partition]}
    if not unfinished:
        return
    reader = client.reader({partition: starts[partition] for partition in unfinished})
    try:
        progressed = time.monotonic()
        while unfinished:
            meanwhile()
            for records in reader.poll(0.1):
                yield records
                progressed = time.monotonic()
                if records.next_offset >= ends[records.partition]:
                    unfinished.discard(records.partition)
            if time.monotonic() - progressed > _STALL_SECONDS:
                raise KafkaTroubleError(f"reading topic {min(unfinished).topic} stalled for {_STALL_SECONDS} s")
    finally:
        close_quietly(reader.close, 0)
