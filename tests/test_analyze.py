import subprocess
import sys

import pytest

import streamer
from tests.support import naive
from tests.support.helpers import ROOT, set_flags, votes


def test_the_first_car_survey(cli, data):
    columns = "input.fields.winner=Item1 ID", "input.fields.loser=Item2 ID"
    flags = data / "cars/prefs1.csv", "--json", *set_flags(*columns, "counts.min_pair_count=0", "buckets.epsilon=12.45")
    (analysis,) = cli("analyze", *flags).messages
    for update in (analysis["update"], cli("replay", "--final", *flags).messages[-2]):
        assert " ".join(update["median"]["order"]) == "6 8 10 2 7 9 5 1 4 3"
        assert (update["median"]["risk"], update["median"]["optimal"]) == (pytest.approx(15.560117, abs=1e-6), True)
        assert list(map(len, update["buckets"]["order"])) == [1, 1, 1, 1, 1, 5]
        assert (10 ** update["buckets"]["log10_dimension"], update["buckets"]["distortion"]) == pytest.approx(
            (120, 11.65), abs=1e-4
        )
    best = next(each for each in analysis["candidates"] if each["name"] == "optimal")
    assert (best["shape"], best["distortion"]) == ([1, 4, 1, 1, 1, 2], pytest.approx(12.3361, abs=1e-4))


def test_full_rankings_get_the_diagnostics_that_need_them(cli, log_file):
    sample = naive.rankings(0, 5, count=60)
    path = log_file([{"ranking": row, "weight": 2} for row in sample])
    (analysis,) = cli("analyze", path, "--json").messages
    buckets = [list(map(int, bucket)) for bucket in analysis["update"]["buckets"]["order"]]
    assert analysis["candidates"][1]["spearman_distortion"] == pytest.approx(
        streamer.spearman_distortion(sample, buckets)
    )
    assert analysis["bounds"]["samples"] == 120
    assert 0 < analysis["bounds"]["rademacher_average"] < analysis["bounds"]["rademacher_bound"]
    assert sum(analysis["selected_shape"]) == 5
    assert "by Monte Carlo" in " ".join(cli("analyze", path).out.split())
    (windowed,) = cli("analyze", path, "--json", "--set", "window.events=20").messages
    assert windowed["candidates"][1]["spearman_distortion"] is None


@pytest.mark.parametrize("last", [{"winner": 0, "loser": 1}, {"ranking": [0, [1, 2]]}, {"ranking": [0, 1, 7]}])
def test_one_other_event_ends_the_sample_of_rankings(cli, log_file, last):
    (analysis,) = cli("analyze", log_file([{"ranking": [0, 1, 2]}, last]), "--json").messages
    assert analysis["selected_shape"] is None


@pytest.mark.parametrize("count", [1, 5, 400])
def test_text_and_picture_keep_names_as_text(cli, log_file, tmp_path, count):
    name = "[red]$\\frac{$\x1b[2J"
    path = log_file([*votes(count - 1, board=name), {"winner": name, "loser": "item-0", "board": name}])
    result = cli("analyze", path, "--plot", tmp_path / "out.svg")
    assert result.status == 0
    assert "\x1b" not in result.out
    assert "[red]$\\frac{$\\x1b[2J" in result.out
    assert "Stochastic transitivity" in result.out
    assert count < 400 or "* frontier" in result.out
    assert "[red]$\\frac{$" in (tmp_path / "out.svg").read_text()


def test_choosing_boards_and_reporting_bad_events(cli, log_file):
    path = log_file([*votes(20, board="x"), {"winner": "alone"}, *votes(20, board="y")])
    result = cli("analyze", path, "--json", "--board", "y")
    assert [each["board"] for each in result.messages] == ["y"]
    assert "log.jsonl:21" in result.err
    missing = cli("analyze", path, "--board", "z")
    assert missing.status == 1
    assert "no board 'z'; it has ['x', 'y']" in missing.err


def test_failures_are_one_clear_line(cli, log_file, tmp_path, monkeypatch):
    assert "no usable event" in cli("analyze", log_file("", "empty.jsonl")).err
    path = log_file(votes(20))
    assert cli("analyze", path, "--plot", tmp_path / "out.doc").status == 2
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    result = cli("analyze", path, "--plot", tmp_path / "out.png")
    assert (result.status, result.out) == (1, "")
    assert "bumerank-streamer[plot]" in result.err


def test_the_papers_figures_are_drawn(tmp_path):
    survey = tmp_path / "sushi.order"
    survey.write_text("4 1\n" + "".join(f"0 4 {' '.join(map(str, row))}\n" for row in naive.rankings(0, 4)))
    subprocess.run([sys.executable, ROOT / "scripts/bench/paper_figures.py", tmp_path, "--real", survey], check=True)
    for name in ("contamination", "bucket_vs_uniform", "real"):
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
