"""Run at the start of each process that the tests start; see conftest.py."""

import logging

logging.getLogger("streamer.code_cache").disabled = True


def _raise_again(record):
    """For a user, a check that fails is only a warning. In a test it is a failure."""
    raise AssertionError(record.getMessage()) from record.failure


logging.getLogger("streamer.advisory").addFilter(_raise_again)
