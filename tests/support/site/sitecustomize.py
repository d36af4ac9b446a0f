"""Run at the start of each process that the tests start; see conftest.py."""

import logging

logging.getLogger("streamer.code_cache").disabled = True
