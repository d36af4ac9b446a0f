"""Without compiled code, small inputs run as Python and give the same bytes, and large ones compile."""

import json
import math
import random
import subprocess
import sys
from collections import namedtuple

import numba
import numpy as np
import pytest

import streamer
from streamer import uncompiled
from tests.support.helpers import ROOT, clean_environment, set_flags

Ends = namedtuple("Ends", "low high")


def powers(x):
    return x**2, x**3, x**4, (1 + abs(x)) ** -2, 2.0**x, abs(x) ** 1.7


def extremes(x):
    return 1 / x, x / 0, math.exp(1000 * x), math.log(x), math.sqrt(x), math.log2(x), x * 1e308 * 1e308


def rounded_functions(x):
    return np.exp(x), np.cbrt(x), np.log1p(abs(x)), np.tanh(x), math.erfc(x)


def narrow_numbers(data, numbers, flags):
    total = 0
    for byte in data:
        total += byte * 200
    for _, number in enumerate(numbers):
        total += number * number
    return Ends(data[0] << 20, total + numbers[0] * numbers[1] + (flags[0] + flags[1]))


def count_up(counts, turns):
    while turns:
        counts[0][0] += 1
        turns -= 1


def both_ways(function):
    return numba.njit(error_model="numpy")(function), lambda *arguments: uncompiled.run(function, arguments, math.inf)


@pytest.mark.parametrize("function", [powers, extremes, rounded_functions])
def test_floats_have_the_bits_of_machine_code(function):
    machine_code, python = both_ways(function)
    for x in [0.0, -1.0, *np.random.default_rng(0).normal(0, 3, 5000).tolist()]:
        assert repr(python(x)) == repr(machine_code(x)), x


def test_narrow_numbers_are_widened_and_results_have_pythons_types():
    machine_code, python = both_ways(narrow_numbers)
    arguments = np.array([255, 7], np.uint8), np.array([2**30, 2**29], np.int32), np.ones(2, bool)
    assert repr(python(*arguments)) == repr(machine_code(*arguments))


def test_a_call_that_runs_out_of_time_leaves_its_arguments_as_they_were():
    counts = np.array([5])
    with pytest.raises(uncompiled.OutOfTimeError):
        uncompiled.run(count_up, ((counts,), 10**15), 0.01)
    assert counts.tolist() == [5]


def child(script, cache, *arguments):
    """Gives the lines that it prints."""
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", script, *map(str, arguments)],
        cwd=ROOT,
        env=clean_environment(NUMBA_CACHE_DIR=str(cache)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


_LOOPS = """
import logging, sys
import numpy as np
from streamer import code_cache
from streamer.maths.compiled import compiled
logging.basicConfig(stream=sys.stdout, level="INFO", format="%(message).9s", force=True)
code_cache.logger.disabled = False

@compiled
def double(number):
    return 2 * number

@compiled
def count(counts, turns):
    for _ in range(turns):
        counts[0] += 1

@compiled
def wrap(numbers):
    numbers[1] += 1
    numbers[0] = numbers[0] + 200

def report():
    print(*(len(each.signatures) for each in (double, count, wrap)))
"""


@pytest.fixture
def loops(tmp_path):
    (tmp_path / "loops.py").write_text(_LOOPS)
    start = f"import sys; sys.path.append({str(tmp_path)!r})\nfrom loops import *\n"
    return lambda script: child(start + script, tmp_path / "cache")


def test_a_long_call_compiles_all_that_has_run_and_counts_once_and_later_runs_load_it(loops):
    script = (
        "counts = np.zeros(1); double(1); count(counts, 5); report(); count(counts, 10**9); print(counts[0]); report()"
    )
    assert loops(script) == ["0 0 0", "compiling", "1000000005.0", "1 1 0"]
    assert loops(script) == ["1 1 0", "1000000005.0", "1 1 0"]


def test_many_short_calls_on_several_threads_compile_too_and_lose_nothing(loops):
    script = """
from concurrent.futures import ThreadPoolExecutor
def work(_):
    counts = np.zeros(1)
    for _ in range(20_000):
        count(counts, 100)
    return counts[0]
print(set(map(int, ThreadPoolExecutor(4).map(work, range(4))))); report()
"""
    *notices, counted, compiled = loops(script)
    assert (set(notices), counted, compiled) == ({"compiling"}, "{2000000}", "0 1 0")


def test_a_call_that_python_refuses_is_compiled_alone(loops):
    script = "numbers = np.array([100, 0], np.uint8); double(1); wrap(numbers); print(numbers); report()"
    assert loops(script) == ["compiling", "[44  1]", "0 0 1"]


def test_a_run_that_stayed_uncompiled_for_long_ends_with_a_hint(loops):
    script = "code_cache.hint_at_compiling(); code_cache._policy.seconds_spent = 3; code_cache.hint_at_compiling()"
    assert loops(script) == ["`streamer"]


_COMMANDS = """
import json, math, os, sys
from streamer import code_cache
from streamer.cli.main import main

def refuse(**_):
    import traceback
    traceback.print_stack()
    os._exit(1)

code_cache._tell = refuse
if sys.argv[2] == "unlimited":
    code_cache._SECONDS_ALLOWED = math.inf
for command in json.loads(sys.argv[1]):
    assert main(command) == 0
"""
LEAGUE = [f"input.fields.{each}" for each in ("a=home_team", "b=away_team", "score_a=home_score", "score_b=away_score")]


def printed_by(cli, commands):
    return [line for command in commands for line in cli(*command).out.splitlines()]


@pytest.mark.parametrize(("name", "flags"), [("arena", []), ("league", LEAGUE), ("survey", [])])
def test_a_sample_compiles_nothing_and_gives_the_same_bytes(name, flags, cli, tmp_path):
    commands = [["replay", str(streamer.sample(name)), "--json", *set_flags(*flags)]]
    assert child(_COMMANDS, tmp_path, json.dumps(commands), "as usual") == printed_by(cli, commands)


def varied_events(seed, count, items):
    """Pairs and rankings with ties, weights, voters and undos. The order turns over halfway."""
    draw, events = random.Random(seed), []
    for index in range(count):
        names = sorted(draw.sample(range(items), draw.choice([2, 2, min(items, 5)])), reverse=index > count // 2)
        if draw.random() < 0.1:
            draw.shuffle(names)
        event = {"ts": 1_700_000_000 + 3600 * index, "voter": f"v{draw.randrange(40)}", "note": "é\\\n"}
        if len(names) == 2:
            event |= {"a": f"i{names[0]}", "b": f"i{names[1]}", "outcome": draw.choice(["a"] * 9 + ["tie"])}
        else:
            event |= {"ranking": [f"i{name}" for name in names[:-1]], "unranked": [f"i{names[-1]}"]}
        events.append(event | {"weight": draw.choice([1, 1, 1, 0.25, 3])})
        if draw.random() < 0.02:
            events.append(events[-1] | {"undo": True})
    return events


VARIED = [
    ("input.fields.voter=voter", "advice.pairs=3", "drift.events_between_false_alerts=1000"),
    ("window.events=100", "estimate.side_advantage=true", "buckets.method=optimal"),
    ("window.half_life=3d", "estimate.weights=importance", "input.fields.voter=voter", "items.inactive_after=1d"),
    ("window.time=5d", "counts.min_pair_count=5", "median.effort=exact", "tiers.count=3"),
]


def test_varied_settings_and_degenerate_logs_give_the_same_messages_and_state(cli, log_file, tmp_path):
    logs = [(varied_events(seed, 400, items=5 + seed), flags) for seed, flags in enumerate(VARIED)]
    logs += [
        (varied_events(9, 60, items=17), ["recompute.every_events=1000", "counts.min_pair_count=0"]),
        ([{"winner": "a", "loser": "b"}], []),
        ([{"a": "a", "b": "b", "outcome": "tie"}] * 12, ["estimate.side_advantage=true"]),
        ([{"winner": "a", "loser": "b", "weight": 1e9}, {"winner": "c", "loser": "d", "weight": 1e-9}] * 6, []),
        ([{"ranking": ["a"]}, {"ranking": ["a", "b", "c"], "board": "other"}] * 6, []),
    ]
    commands, states = [], []
    for number, (events, flags) in enumerate(logs):
        log, state = log_file(events, f"{number}.jsonl"), tmp_path / f"{number}.state"
        commands.append(
            ["replay", str(log), "--json", "--save", str(state), *set_flags("input.fields.undo=undo", *flags)]
        )
        states.append(state)
    commands.append(["analyze", str(tmp_path / "0.jsonl"), "--json"])
    as_python = child(_COMMANDS, tmp_path / "cache", json.dumps(commands), "unlimited")
    saved = [state.read_bytes() for state in states]
    assert as_python == printed_by(cli, commands)
    assert saved == [state.read_bytes() for state in states]
    assert any('"drift_alert"' in line for line in as_python)


_COLUMNS = """
import json, math, sys
from streamer import code_cache
code_cache._SECONDS_ALLOWED, code_cache._tell = math.inf, None
from tests.test_uncompiled import decoded_by_columns
print(decoded_by_columns())
"""


def decoded_by_columns():
    from streamer.decode.records import JsonDecoder
    from tests.decode.fuzz import VALID
    from tests.support.helpers import as_lines, settings_of

    decoder = JsonDecoder(settings_of("input.fields.voter=voter"))
    decoded = decoder.decoder.by_columns(decoder.table([*VALID, *as_lines(varied_events(0, 600, items=300))]))
    with np.printoptions(threshold=sys.maxsize, linewidth=sys.maxsize, floatmode="unique"):
        return ascii((decoded.batch, decoded.indices))


def test_the_column_decoder_gives_the_same_events(tmp_path):
    assert child(_COLUMNS, tmp_path) == [decoded_by_columns()]
