"""What a release stored resumes to its own counts, and goes on as it would have, skipping repeated ids."""

import pytest

from tests.release import internals, state
from tests.release.compare import assert_none
from tests.release.outputs import case_differences
from tests.release.records import RECORDS, each_case, read_json
from tests.support.helpers import set_flags

FIRST_OF_FORMAT_2 = RECORDS / "8e3b4ba"


@each_case("checkpoints.json.gz")
def test_checkpoints(release, case, cli, tmp_path):
    assert_none(case_differences(release, case, state.resume_checkpoint(cli, release, case, tmp_path)))


@each_case("pickles.json.gz")
def test_pickles(release, case):
    assert_none(case_differences(release, case, state.resume_pickle(release, case)))


@pytest.mark.kafka
@each_case("state_topics.json.gz")
def test_state_topics(release, case, rig):
    assert_none(case_differences(release, case, state.resume_state_topic(rig, release, case)))


def test_the_state_topics_hold_both_snapshots_and_commits():
    cases = read_json(FIRST_OF_FORMAT_2 / "state_topics.json.gz")
    assert cases
    for case in cases.values():
        assert "default" in state.boards_changed_since_their_snapshots(read_json(FIRST_OF_FORMAT_2 / case["file"]))


@pytest.mark.parametrize("name", ["club-damped", "club-damped-half_life"])
def test_a_voter_who_was_damped_stays_so(name, cli, log_file, tmp_path):
    """By how much is an estimate. But a vote of theirs must weigh far less than the same vote from a newcomer."""
    case = read_json(FIRST_OF_FORMAT_2 / "checkpoints.json.gz")[name]
    old, new, flags = FIRST_OF_FORMAT_2 / case["file"], tmp_path / "new.checkpoint", case["settings"]

    def wins_after(vote):
        assert cli("replay", log_file([vote]), "--resume", old, "--save", new, *set_flags(*flags)).status == 0
        rows = internals.wins(internals.checkpoint_boards(new, flags))
        return next(row[3] for row in rows if row[:3] == ["default", state.STUFFED["winner"], state.STUFFED["loser"]])

    without = wins_after({"winner": "amber", "loser": "birch"})
    of_stuffer = wins_after(state.STUFFED) - without
    of_newcomer = wins_after(state.STUFFED | {"voter": "newcomer"}) - without
    assert 0 <= of_stuffer < of_newcomer / 2
