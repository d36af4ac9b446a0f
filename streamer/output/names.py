"""Users' names in the terminal's lists and tables."""

import re
from collections.abc import Sequence

from streamer.text import printable_name

# What a list of names uses for itself: separators, quotes, the provisional mark, the ellipsis and padding.
_AMBIGUOUS = re.compile(r'[,"]|(^|\s)>(\s|$)|\?$|^\.\.\.$|^\s|\s$')


def listed(name: str) -> str:
    """A name as it stands among others: in quotes, as in CSV, if it could be misread.

    >>> print(listed("Japan"), listed("Korea, South"))
    Japan "Korea, South"
    """
    shown = printable_name(name)
    return '"{}"'.format(shown.replace('"', '""')) if _AMBIGUOUS.search(shown) else shown


def joined(names: Sequence[str], most: int | None = None) -> str:
    first = ", ".join(map(listed, names[:most]))
    return f"{first}, ..." if most and len(names) > most else first
