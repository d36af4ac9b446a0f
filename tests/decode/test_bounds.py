"""The tokeniser against the one-record parser, on mutated records and with numba's bounds checking on."""

import json
import subprocess
import sys

from tests.decode import fuzz
from tests.support.helpers import ROOT, clean_environment


def test_mutated_records_decode_alike_and_stay_in_bounds(tmp_path):
    # numba reads these as it is imported, and its cache does not tell checked code from unchecked.
    # Optimising all those checks would take a minute, and they are the same without it.
    environment = clean_environment(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0", NUMBA_CACHE_DIR=str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-m", "tests.decode.fuzz", "30"], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert result["reported"] == ["compiled", "inlined", "tokenise"], "bounds were not being checked"
    assert min(result["accepted"], result["rejected"], result["tokenised"]) > 10_000


def test_mutated_records_decode_alike_in_the_unchecked_code_that_users_run():
    assert fuzz.fuzz(range(40, 44))["tokenised"] > 1500
