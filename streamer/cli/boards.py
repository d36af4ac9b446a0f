"""The boards that `--board` names."""

import difflib
from collections.abc import Collection, Iterable
from itertools import islice

from streamer.errors import StreamerError
from streamer.text import quoted

_MOST_COMPARED = 10_000


def check_boards(wanted: Iterable[str], boards: Collection[str]) -> None:
    for name in wanted:
        if name not in boards:
            names = list(islice(boards, _MOST_COMPARED))
            close = difflib.get_close_matches(name, names, n=3)
            raise StreamerError(
                f"the log has no board {quoted(name)}; it has {quoted([*dict.fromkeys(close + names)])}"
            )
