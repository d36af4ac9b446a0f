import numpy as np
import pytest

from streamer import kemeny_median, pairwise_probabilities
from streamer.maths import integer_program, kemeny
from streamer.maths.components import strong_components
from streamer.maths.median_search import gap_to_bound
from tests.support import naive, public_data
from tests.support.simulate import top_up


@pytest.mark.parametrize("small", [14, 1], ids=["subsets", "search"])
@pytest.mark.parametrize("effort", ["fast", "exact"])
def test_risk_bound_and_proof_against_brute_force(monkeypatch, small, effort):
    monkeypatch.setattr(kemeny, "MOST_EXACT_ITEMS", small)
    for seed in range(80):
        weights = naive.probabilities(seed, 2 + seed % 6, levels=[None, 1, 4][seed // 6 % 3])
        median, least = kemeny_median(weights, effort), naive.least_risk(weights)
        assert sorted(median.order) == list(range(len(weights)))
        assert median.risk == pytest.approx(naive.risk(weights, median.order))
        assert median.lower_bound <= least + 1e-9
        assert median.optimal or (small, effort) == (1, "fast")
        assert not median.optimal or median.risk == pytest.approx(least)


def test_the_cycle_bound_holds_from_any_order():
    for seed in range(60):
        weights, order = naive.probabilities(seed, 7), np.random.default_rng(seed).permutation(7)
        assert naive.risk(weights, order) - gap_to_bound(weights - weights.T, order) <= naive.least_risk(weights) + 1e-9


def test_the_integer_program_reaches_the_optimum_from_a_bad_order():
    for seed in range(12):
        weights = naive.probabilities(seed, 14, levels=1 if seed % 2 else None)
        order, gap = integer_program.prove(weights - weights.T, np.arange(14), 100.0)
        assert (naive.risk(weights, order), gap) == (pytest.approx(kemeny_median(weights).risk), 0)


def test_branching_closes_what_the_relaxation_leaves_and_a_spent_budget_leaves_a_gap(monkeypatch):
    # With no nodes, below, these are not proved. So they do need branching.
    weights = naive.probabilities(9, 20)
    proved = kemeny_median(weights, "exact")
    assert proved.optimal
    for budget in ("_NODES", "_STEPS_A_ROUND", "_MAX_ITEMS"):
        monkeypatch.setattr(integer_program, budget, 0)
        median = kemeny_median(weights, "exact")
        assert not median.optimal
        assert median.lower_bound < proved.risk <= median.risk + 1e-9


def test_components_against_reachability():
    for seed in range(60):
        arcs = (np.random.default_rng(seed).random((12, 12)) < 0.14).astype(float)
        reach, labels = np.linalg.matrix_power(arcs + np.eye(12), 12) > 0, strong_components(arcs)
        assert ((labels[:, None] == labels) == (reach & reach.T)).all()
        assert (labels[:, None] >= labels)[reach].all()


@pytest.mark.parametrize("effort", ["fast", "exact"])
@pytest.mark.parametrize("size", [6, 30])
def test_an_earlier_order_stays_exactly_when_it_is_as_good(size, effort):
    differed = 0
    for seed in range(10):
        weights = pairwise_probabilities(naive.rankings(seed, size, count=4))
        other = kemeny_median(weights[::-1, ::-1], "exact")
        equal = tuple(size - 1 - item for item in other.order)
        differed += equal != kemeny_median(weights, effort).order
        assert kemeny_median(weights, effort, previous=equal).order == equal
        assert kemeny_median(weights, effort, previous=equal[::-1]).risk == pytest.approx(other.risk)
    assert differed


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_unit_of_the_weights_and_a_second_run_change_nothing(scale):
    weights = naive.probabilities(0, 40)
    assert kemeny_median(weights * scale).order == kemeny_median(weights).order


def test_empty_and_flat_boards():
    assert [kemeny_median(np.ones((size, size))).order for size in (0, 1, 3)] == [(), (0,), (0, 1, 2)]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"weights": [[0, 1]]}, "square"),
        ({"weights": [[0, -1], [0, 0]]}, r"weights\[0, 1\] is -1"),
        ({"weights": [[0, 1], [np.nan, 0]]}, r"weights\[1, 0\] is nan"),
        ({"weights": [[0]], "effort": "best"}, "'fast' or 'exact'"),
        ({"weights": np.ones((2, 2)), "previous": [1, 1]}, "previous must name each"),
    ],
)
def test_bad_arguments(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        kemeny_median(**arguments)


@pytest.mark.parametrize(
    ("name", "least", "fast_limit"),
    [
        ("cars/prefs2.csv", 54.585926, 54.586),
        ("preflib/00015-00000009.soc", 1131, 1133),
        ("preflib/00046-00000003.soc", 4507.894737, 4509),
        ("lolib/N-t59b11xx", 11015, 11015 * 1.005),
        ("lolib/N-stabu70", 25736, 25736 * 1.005),
    ],
)
def test_published_optima(data, name, least, fast_limit):
    if name.startswith("cars"):
        weights = top_up(public_data.wins_of(public_data.cars(data / name))[0], 0).matrix()
    elif name.startswith("preflib"):
        weights = pairwise_probabilities(public_data.preflib_rankings(data / name))
    else:
        weights = public_data.lolib(data / name)
    exact, fast = kemeny_median(weights, "exact"), kemeny_median(weights)
    assert (exact.risk, exact.optimal) == (pytest.approx(least, abs=1e-6), True)
    assert fast.lower_bound <= least + 1e-6
    assert fast.risk <= fast_limit


def test_fast_on_the_hardest_benchmark(data):
    median = kemeny_median(public_data.lolib(data / "lolib/N-sgb75.01"))
    assert median.lower_bound <= 1042576 <= median.risk <= 1042576 * 1.005
