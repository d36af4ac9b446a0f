"""Seeded faults under load on a real Apache Kafka, checked against a replay of the same log.

    scripts/venv python scripts/bench/faults.py --sharding by_key --faults 50

Exits with 1 if anything was lost or counted twice. With --break-commit, instances commit their messages
apart from their state, and it should.
"""

import os
import sys
import tempfile
from pathlib import Path

from tests.support.faults import parse, run
from tests.support.local_kafka import Broker


def main() -> None:
    arguments = parse(description=__doc__)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(Path(folder, "broker"))
        try:
            broker.start()
            problems = run(arguments, broker, Path(folder))
        finally:
            broker.destroy()
    print("\n".join(problems) or f"After {arguments.faults} faults nothing was lost or counted twice.")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
