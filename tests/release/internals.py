"""All that the guard takes from inside the package. When the code moves, mend this file and no other."""

from functools import reduce
from pathlib import Path

from streamer.cli.arguments import parse_arguments
from streamer.cli.checkpoints import read_checkpoint
from streamer.config.load import KNOWN, load_settings
from streamer.config.values import Duration
from streamer.errors import ConfigError
from tests.support.rig import pair_counts

REFUSED = "<refused>"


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
    return list(value) if isinstance(value, tuple) else value


def checkpoint_counts(path, flags):
    return _counts(read_checkpoint(path, load_settings(None, {}, flags)))


def state_topic_counts(rig):
    return _counts(rig.stored_boards().values())


def _counts(boards):
    """Rows of [board, winner, loser, wins]: a list, so that a pair too many is a difference too."""
    return sorted([board.name, *pair, wins] for board in boards for pair, wins in pair_counts(board).items())
