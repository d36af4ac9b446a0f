"""All that the guard takes from inside the package. When the code moves, mend this file and no other."""

import json
from functools import reduce
from pathlib import Path

from streamer.cli.arguments import parse_arguments
from streamer.cli.checkpoints import read_checkpoint
from streamer.config.load import KNOWN, load_settings
from streamer.config.properties import Properties
from streamer.config.values import Duration
from streamer.errors import ConfigError
from streamer.maths import pairs
from tests.support.rig import pair_counts

REFUSED = "<refused>"
# The column for a pair's first item, and that for its second.
_OTHER_SUMS = {
    "ties": [pairs.TIES, pairs.TIES],
    "squared weights": [pairs.SQUARES, pairs.SQUARES],
    "overlap": [pairs.OVERLAP, pairs.OVERLAP],
    "as side a": [pairs.FIRST_AT_HOME, pairs.SECOND_AT_HOME],
    "lead of side a": [pairs.HOME_LEAD, pairs.HOME_LEAD],
}


def use_argument_parser():
    parse_arguments([])


def setting_keys():
    return list(KNOWN)


def setting_value(key, *, file=None, environment=None, flags=()):
    """What `key` means under these sources, as JSON, or else REFUSED."""
    try:
        return _meaning(load_settings(file, environment or {}, flags), key)
    except ConfigError:
        return REFUSED


def config_values(file, keys):
    settings = load_settings(file, {}, ())
    return {key: _meaning(settings, key) for key in keys}


def _meaning(settings, key):
    value = reduce(getattr, key.split("."), settings)
    if isinstance(value, Duration):
        return f"{value.ms} ms"
    if isinstance(value, Path):
        return value.as_posix()
    if isinstance(value, Properties):
        return dict(value.pairs)
    return json.loads(json.dumps(value))


def checkpoint_boards(path, flags):
    return read_checkpoint(path, load_settings(None, {}, flags))


def state_topic_boards(rig):
    return list(rig.stored_boards().values())


def wins(boards):
    """Rows of [board, winner, loser, wins]: a list, so that a pair too many is a difference too."""
    return sorted([board.name, *pair, wins] for board in boards for pair, wins in pair_counts(board).items())


def other_sums(boards):
    """For each board and item, what its pairs hold beside their wins."""
    found = {}
    for board in boards:
        table = board.view().pairs
        totals = {
            name: table.matrix(table.sums[:, columns]).sum(axis=1).tolist() for name, columns in _OTHER_SUMS.items()
        }
        found[board.name] = {
            item: {name: totals[name][number] for name in totals}
            for number, item in enumerate(board.roster.names)
            if totals["squared weights"][number] > 1e-9
        }
    return found
