"""Reading an epoch of format 1, in which each commit overwrote the boards that had changed, and the manifest."""

import struct
from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from operator import xor

from streamer.engine.state.envelope import checksum_of
from streamer.engine.state.saved import Saved
from streamer.kafka.state.records import IncompleteError, Key
from streamer.text import counted

_PART_HEADER = struct.Struct(">QI")


def offsets_of(manifest: Saved) -> dict[int, int]:
    partitions = manifest.integers("partitions").tolist()
    return dict(zip(partitions, manifest.integers("offsets", len(partitions)).tolist(), strict=True))


def snapshots_of(manifest: Saved, records: Mapping[Key, bytes]) -> list[bytes]:
    """For each board, the newest whole copy that the manifest covers. A key's `sequence` was one of two slots."""
    parts: dict[tuple[int, str, int, int], dict[int, bytes]] = defaultdict(dict)
    for key, value in records.items():
        if key.board is not None and len(value) >= _PART_HEADER.size:
            written, count = _PART_HEADER.unpack_from(value)
            parts[written, key.board, key.sequence, count][key.part] = value
    newest = {
        name: found
        for (written, name, _, count), found in sorted(parts.items())
        if written <= manifest.integer("sequence")
        and len(found) == count
        and max(found) == count - 1
        and min(found) == 0
    }
    copies = [b"".join(found[part][_PART_HEADER.size :] for part in sorted(found)) for found in newest.values()]
    if reduce(xor, map(checksum_of, copies), 0) != manifest.integer("digest"):
        boards = counted(manifest.integer("boards"), "board")
        raise IncompleteError(f"it is damaged: what was written for its {boards} is not all there")
    return copies
