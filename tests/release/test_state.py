"""What a release stored resumes to its own counts, and goes on as it would have, skipping repeated ids."""

import pytest

from tests.release import state
from tests.release.compare import assert_none
from tests.release.outputs import output_differences
from tests.release.records import each_case


@each_case("checkpoints.json.gz")
def test_checkpoints(release, case, cli, tmp_path):
    assert_none(output_differences(release, case["result"], state.resume_checkpoint(cli, release, case, tmp_path)))


@each_case("pickles.json.gz")
def test_pickles(release, case):
    assert_none(output_differences(release, case["result"], state.resume_pickle(release, case)))


@pytest.mark.kafka
@each_case("state_topics.json.gz")
def test_state_topics(release, case, rig):
    assert_none(output_differences(release, case["result"], state.resume_state_topic(rig, release, case)))
