"""A subscriber to copy from: prints each board's leaders, and every alert. It needs only kafka-python.

python scripts/subscriber.py localhost:9092 bumerank.updates bumerank.alerts
"""

import json
import sys
from contextlib import closing, suppress

from kafka import KafkaConsumer


def describe(message: dict) -> str:
    # Names are the voters' text, so !r keeps control codes away from the terminal.
    where = f"{message['board']!r} after {message['events']} events"
    if message["type"] == "drift_alert":
        return f"{where}: ALERT {message['message']!r}"
    if message["type"] == "board_gone":
        return f"{where}: gone"
    return f"{where}: leading {message['buckets']['order'][:1]!r}"


def main(servers: str, *topics: str) -> None:
    consumer = KafkaConsumer(
        *topics,
        bootstrap_servers=servers,
        # Without this, the output of a transaction that a crash aborted shows up too.
        isolation_level="read_committed",
        auto_offset_reset="earliest",
    )
    with closing(consumer), suppress(KeyboardInterrupt):
        for record in consumer:
            message = json.loads(record.value)
            if message["schema"] == 1 and message["type"] in ("bucket_update", "drift_alert", "board_gone"):
                print(describe(message), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
