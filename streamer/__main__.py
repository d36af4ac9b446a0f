"""The `streamer` command, as a process of its own."""

import gc

from streamer.cli.main import main


def run() -> int:
    # Imports and batches make many objects and next to no cycles, so frequent searches for cycles are wasted.
    gc.set_threshold(300_000)
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    raise SystemExit(run())
