import write_samples

import streamer
from streamer.samples.paths import SAMPLES


def test_the_samples_are_what_their_script_writes():
    assert {name: streamer.sample(name).read_text() for name in SAMPLES} == write_samples.files()


def test_the_command_copies_them_and_spares_a_file_that_was_edited(cli, tmp_path):
    folder = tmp_path / "new"
    for _ in range(2):
        assert cli("samples", folder).out.count(": simulated; ") == 3
    edited = folder / "simulated_survey.csv"
    assert edited.read_bytes() == streamer.sample("survey").read_bytes()
    edited.write_text("mine")
    refused = cli("samples", folder)
    assert (refused.status, "differs from the sample" in refused.err, edited.read_text()) == (1, True, "mine")
