"""A JSON array of events, or events that each span several lines.

The text is cut into elements without being parsed, so that it streams and a bad element costs only itself.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from streamer.errors import StreamerError
from streamer.files.chunk import Chunk
from streamer.files.json_events import Numbered, decode_records
from streamer.files.log import Log


def read_json(log: Log) -> Iterator[Chunk]:
    return decode_records(log, _elements(log), "element")


class _Cutter:
    def __init__(self, *, in_array: bool) -> None:
        self.depth = 0
        self._in_array = in_array
        self._in_string = self._escaping = False

    def pieces(self, block: bytes) -> list[bytes]:
        """`block`, cut wherever an element ends."""
        masked = (b"\\" * self._escaping + block).replace(b"\\\\", b"__").replace(b'\\"', b"__")[self._escaping :]
        self._escaping = masked.endswith(b"\\")
        codes = np.frombuffer(masked, dtype=np.uint8)
        inside = np.logical_xor.accumulate(codes == ord('"')) ^ self._in_string
        self._in_string = bool(inside[-1])
        places = np.flatnonzero(np.isin(codes, list(b"[]{},"), kind="table") & ~inside)
        marks = codes[places]
        steps = np.isin(marks, list(b"[{")).astype(np.int64) - np.isin(marks, list(b"]}"))
        depths = self.depth + steps.cumsum()
        self.depth += int(steps.sum())
        if not self._in_array:
            ends = (places[(depths == 0) & (steps < 0)] + 1).tolist()
            return [block[start:stop] for start, stop in pairwise([0, *ends, len(block)])]
        between = ((depths == 1) & ((marks == ord(",")) | (marks == ord("[")))) | ((depths == 0) & (marks == ord("]")))
        return [block[start + 1 : stop] for start, stop in pairwise([-1, *places[between].tolist(), len(block)])]


def _elements(log: Log) -> Iterator[Numbered]:
    longest = log.settings.limits.record_size
    cutter, rest, count = None, b"", 0
    for block in log.blocks:
        if not (block if cutter else block.strip()):
            continue
        cutter = cutter or _Cutter(in_array=block.lstrip().startswith(b"["))
        pieces = cutter.pieces(block)
        pieces[0] = rest + pieces[0]
        rest = pieces.pop().lstrip()[: longest + 1]
        # Only the start is stripped, so that an element that was cut stays too large.
        if elements := [element for piece in pieces if (element := piece.lstrip())]:
            yield range(count + 1, count + len(elements) + 1), elements
            count += len(elements)
    if rest.removesuffix(b"\x1a"):
        yield [count + 1], [rest]
    if cutter and cutter.depth:
        raise StreamerError(
            f"{log.name}: the JSON is cut short, or has an unmatched quote or bracket, in element {count + 1:,}"
        )
