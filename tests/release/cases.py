"""The inputs that a release is recorded on. A record keeps its own copy, so these may change for the next release."""

import json
import random
import re
from itertools import product

from tests.release.state import AFTER, BEFORE
from tests.support.helpers import set_flags

START, DAY = 1_700_000_000, 86_400
ITEMS = ["amber", "birch", "cedar", "Zoé", "elm, red", "7"]
GIVEN = "counts.min_pair_count=30"

# Settings

FREE_TEXTS = ["no", "007", "vote.sides.0"]
EDGES = [0, 1, 2, 3, 500, 1000, 60_000, 65_535, 10**8, 10**15]
TEXTS = [
    *map(str, sorted({edge + step for edge in EDGES for step in (-1, 0, 1)})),
    *("0.5", "1e6", "1e30", "1ms", "90s", "2m", "1.5h", "7 d", "2w", "10000y"),
    *("500KB", "1.5MB", "64MiB", "2 kib", "4GB", "1TiB", "true", "yes", "ON", "False", "no", "off", "AUTO", "plain"),
]
SPECIAL_TEXTS = {
    "kafka.bootstrap_servers": ["kafka", "kafka:65535", "a:9092, [::1]:9093"],
    "http.host": ["localhost", "0.0.0.0", "[::1]"],
    "input.encoding": ["utf-8", "utf-16", "cp1251", "shift_jis"],
}
SASL = {"kafka.sasl.mechanism": "PLAIN", "kafka.sasl.username": "me", "kafka.sasl.password_file": "word"}
NEEDS = {
    "drift.threshold.clear_below": {"drift.threshold.above": "1e30"},
    "kafka.tls.": {"kafka.security_protocol": "SSL", "kafka.tls.cert_file": "cert.pem"},
    "kafka.sasl.": {"kafka.security_protocol": "SASL_SSL", **SASL},
    "kafka.security_protocol": SASL,
}


def setting_trials(key, documentation):
    """The texts to try for a setting, and the settings that it needs beside it."""
    needs = next((needs for prefix, needs in NEEDS.items() if key.startswith(prefix)), {})
    # Every choice is a word of the documentation.
    texts = SPECIAL_TEXTS.get(key) or [*TEXTS, *sorted(set(re.findall(r"[A-Za-z][\w-]*", documentation)))]
    return texts, needs


# Logs


def event(draw, items, noise=1.5):
    """Any native form, with ties, weights and unranked items. `items` has the strongest first."""
    shown = sorted(draw.sample(items, 4), key=lambda item: items.index(item) + draw.gauss(0, noise))
    first, second = (shown[index] for index in sorted(draw.sample(range(4), 2)))
    forms = [
        {"winner": first, "loser": second},
        {"a": second, "b": first, "outcome": "b"},
        {"a": first, "b": second, "outcome": "tie"},
        {"winner": first, "loser": second, "weight": draw.choice([0.25, 2, 3.5])},
        {"ranking": [shown[0], shown[1:3], shown[3]]},
        {"ranking": shown[:2], "unranked": shown[2:]},
    ]
    return draw.choices(forms, [10, 3, 1, 2, 1, 1])[0]


def history(draw, steps, order):
    """Three boards. `default` is long enough for every detector, and `churn` meets enough items to drop some."""
    for step in steps:
        late = DAY if step % 500 == 250 else draw.choice([0] * 9 + [45])
        stamp = {"ts": START + 10 * step - late}
        yield {"board": "default", **event(draw, order), **stamp, "id": step}
        if step % 20 == 0:
            # A fifth item takes this board's distortion over the threshold.
            items = ITEMS[:4] if order == ITEMS else ITEMS[:5]
            yield {"board": "日本", **event(draw, items, 4), **stamp, "id": f"j-{step}"}
        if step % 30 == 0:
            items = [f"n{step // 50 + place}" for place in range(4)]
            yield {"board": "churn", **event(draw, items), **stamp, "id": f"c-{step}"}


def state_logs():
    """Preferences reverse between the two. The first ends with events that wait on the clocks of two boards."""
    draw, far = random.Random(1), START + 400 * DAY
    before, after = list(history(draw, range(3333), ITEMS)), list(history(draw, range(3333, 4444), ITEMS[::-1]))
    repeats = [*before[-3:], before[-200]]
    for board, number in product(("default", "日本"), (1, 2)):
        before.append({"board": board, "winner": "birch", "loser": "amber", "ts": far + number, "id": f"far-{number}"})
    # On one board time really has passed. On the other, the next event shows that it has not.
    after = [each | {"ts": each["ts"] + 400 * DAY} if each["board"] == "日本" else each for each in after]
    return before, repeats + after


def lines(records):
    return "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in records)


def logs():
    """The content of each file, by its name. Parquet is a list of rows."""
    draw = random.Random(2)
    fallen = [*ITEMS[1:], ITEMS[0]]
    votes = [event(draw, ITEMS if at < 900 else fallen) | {"ts": START + 60 * at} for at in range(1333)]
    rankings = [sorted(range(5), key=lambda item: item + draw.gauss(0, 1.5)) for _ in range(60)]
    games = [
        (f"team {a}", f"team {b}", f"2024-{1 + at // 5:02}-{13 + at % 5}") for at, (a, *_, b) in enumerate(rankings)
    ]
    games = [(*draw.sample(game[:2], 2), game[2], draw.randrange(4), draw.randrange(3)) for game in games]
    pairs = [{"winner": a, "loser": b} for a, b, *_ in games]
    results = ["model_a", "model_a", "model_b", "tie", "tie (bothbad)"]
    bad = [
        "{broken",
        {"winner": "a"},
        {"winner": 1.5, "loser": "b"},
        {"winner": " ", "loser": "b"},
        {"winner": "a", "loser": "a"},
        {"ranking": ["a", "b", "a"]},
        {"a": "x", "b": "y", "outcome": "maybe"},
        {"ranking": []},
        {"winner": "a", "loser": "b", "weight": 0},
        {"winner": "a", "loser": "b", "ts": "soon"},
        {"winner": "a" * 513, "loser": "b"},
    ]
    ignored = {
        "voter": "v",
        "undo": True,
        "neutral": True,
        "score": "0-1",
        "points": 3,
        "ties": 2,
        "language": "French",
    }
    alternatives = [f"# ALTERNATIVE NAME {at}: {name}" for at, name in enumerate(ITEMS[:4], 1)]
    before, after = state_logs()
    return {
        BEFORE: lines(before),
        AFTER: lines(after),
        "logs/votes.jsonl.gz": lines(votes),
        "logs/rankings.jsonl": lines({"ranking": each} for each in rankings),
        "logs/apart.jsonl": lines([*pairs[:12], {"winner": "x", "loser": "y"}]),
        "logs/other-fields.jsonl": lines(each | ignored for each in pairs[:12]),
        "logs/bad.jsonl": lines([*pairs[:3], *bad]),
        "logs/unusable.jsonl": lines(bad[:3]),
        "logs/bad.csv": "a,b,score_a,score_b\nx,y,2,1\nx,y,1\nx,y,1e999,1\ny,z,1,1\n",
        "logs/arena.jsonl": lines(
            {"model_a": a, "model_b": b, "winner": draw.choice(results), "tstamp": START + 600.5 * at}
            for at, (a, b, *_) in enumerate(games)
        ),
        "logs/search.jsonl": lines(
            {"query": f"q{at % 2}", "preferred": {"id": a}, "other": {"id": b}, "judgement_id": at % 50}
            for at, (a, b, *_) in enumerate(games)
        ),
        "logs/ladder.csv": lines(["home_team,away_team,date,home_score,away_score", *(_row(",", *g) for g in games)]),
        "logs/european.csv": "Winner;Loser;Weight;TS\nZoé;b;1,5;01.02.2024\nb;c;2;15.02.2024\n".encode("cp1252"),
        "logs/sides.tsv": lines(
            ["left\tright\twinner", *(_row("\t", a, b, draw.choice([a, "right"])) for a, b, *_ in games)]
        ),
        "logs/races.csv": lines(
            ["Track,Driver,Position"]
            + [
                _row(",", race, item, place)
                for race in range(9)
                for item, place in zip(rankings[race], ["1st", "P2", "T3", "=3", "DQ"], strict=True)
            ]
        ),
        "logs/array.json": json.dumps(pairs[:12], indent=1),
        "logs/pairs.parquet": pairs,
        "logs/vote.toi": lines(["# DATA TYPE: toi", *alternatives, "9: 1,{2,3}", "4: 3,1,4", "2: 2"]),
        "logs/sushi.order": lines(["5 1", *(_row(" ", 0, 5, *each) for each in rankings[:12])]),
        "logs/kcat.jsonl": lines(
            {"topic": "t", "partition": 0, "offset": at, "tstype": "create", "ts": 1000 * (START + at), "key": "league"}
            | {"payload": json.dumps(each)}
            for at, each in enumerate(pairs[:12])
        ),
        "logs/mapped.jsonl.gz": lines(
            {"vote": {"order": [a["winner"], a["loser"]]}, "at": a["ts"], "n": a["ts"]} for a in votes if "winner" in a
        ),
    }


def _row(separator, *cells):
    return separator.join(map(str, cells))


# Commands

WINDOWS = {
    "none": [],
    "events": ["window.events=700", "window.panes=7"],
    "time": ["window.time=2h"],
    "half_life_events": ["window.half_life=400"],
    "half_life_time": ["window.half_life=1h"],
}
DETECTORS = ["auto", "adwin", "page_hinkley", "kswin", "none"]


def command(line, *settings):
    return [*line.split(), *set_flags(GIVEN, *settings)]


def replay(log, *settings, flags=""):
    return command(f"replay logs/{log} --json {flags}", *settings)


def commands():
    """Each one's arguments. REJECTED stands for a file to write."""
    votes, plain = "votes.jsonl.gz", "counts.min_pair_count=0"
    races = ("input.fields.contest=Track", "input.fields.item=Driver", "input.fields.rank=Position")
    formats = ("european.csv", "sides.tsv", "array.json", "pairs.parquet", "vote.toi", "sushi.order", "kcat.jsonl")
    return {
        **{f"window {name}": replay(votes, *window) for name, window in WINDOWS.items()},
        "plain estimate": replay(votes, plain),
        "plain estimate in a window": replay(votes, plain, "window.events=50"),
        "final": replay(votes, flags="--final"),
        "schedule": replay(votes, "recompute.every=6h", "recompute.every_events=500"),
        "optimal buckets": replay(votes, "buckets.method=optimal", "buckets.epsilon=1.5", "median.effort=exact"),
        "relative epsilon": replay(votes, "buckets.relative_epsilon=0.3", "tiers.count=2"),
        "threshold": replay(votes, "buckets.max_dimension=3", "buckets.epsilon=0", "drift.threshold.above=2.2"),
        "restart": replay(votes, "drift.restart_counts=true", "drift.events_between_false_alerts=1e4"),
        "limits": replay("search.jsonl", "limits.boards=1", "limits.items_per_board=4", flags="-c configs/search.yaml"),
        "two files": command("replay logs/apart.jsonl logs/array.json --json"),
        "other fields are ignored": replay("other-fields.jsonl"),
        **{f"format {name}": replay(name) for name in formats},
        "one row for each item": replay("races.csv", *races),
        "unranked last": replay("vote.toi", "input.unranked_last=true"),
        "key as board": replay("kcat.jsonl", "kafka.sharding=by_key"),
        **{
            f"config {log}": replay(log, flags=f"-c configs/{log.split('.')[0]}.yaml")
            for log in ("arena.jsonl", "ladder.csv", "search.jsonl")
        },
        **{f"rejections {log}": replay(log, flags="--rejected REJECTED") for log in ("bad.jsonl", "bad.csv")},
        "analyze pairs": command(f"analyze logs/{votes} --json"),
        "analyze rankings": command("analyze logs/rankings.jsonl --json", plain),
        "analyze a board": command("analyze logs/search.jsonl --json -c configs/search.yaml --board q1"),
        "status of --version": ["--version"],
        "status of --help": ["replay", "--help"],
        "status of no usable event": replay("unusable.jsonl"),
        "status of a missing file": command("replay logs/missing.jsonl"),
        "status of a missing board": command("analyze logs/apart.jsonl --board missing"),
        "status of a bad checkpoint": command("replay logs/apart.jsonl --resume logs/bad.csv"),
        "status of another window": command(f"replay {AFTER} --resume checkpoints/events-none.checkpoint"),
        "status of no command": [],
        "status of a missing argument": ["replay"],
        "status of an unknown flag": ["demo", "--no-such-flag"],
        "status of an unknown setting": command("demo", "no.such=1"),
        "status of a bad value": command("demo", "window.events=many"),
        "status of two windows": command("demo", "window.events=10", "window.time=1d"),
        "status of a missing config": command("demo -c configs/missing.yaml"),
    }


SERVICE = {
    "settings": [GIVEN, "input.fields.ranking=vote.order", "input.fields.ts=at", "input.fields.id=n"],
    "log": "logs/mapped.jsonl.gz",
    # Two bad records, of which one must be cut, a tombstone, and an event with its repeat before a last one.
    "records": ["{broken", "x" * 20_000, None]
    + [json.dumps({"vote": {"order": ITEMS[:2]}, "at": START + DAY, "n": number}) for number in (1, 1, 2)],
    "routes": [
        *("/", "/metrics", "/healthz", "/readyz", "/api/boards", "/api/update", "/api/update?board=default"),
        *("/api/update?board=missing", "/missing"),
    ],
}

# Stored state


def state_settings(window, detector):
    schedule = ["recompute.every_events=400", "recompute.every=2h"]
    threshold = ["buckets.max_dimension=3", "buckets.epsilon=0", "drift.threshold.above=2"]
    ids = ["input.fields.id=id", "input.id_horizon=300"]
    return [GIVEN, *WINDOWS[window], f"drift.detector={detector}", *schedule, *threshold, *ids]


CHECKPOINTS = {f"{window}-{detector}": state_settings(window, detector) for window in WINDOWS for detector in DETECTORS}
STATE_TOPICS = {
    f"{window}-{detector}-{guarantee}-{sharding}": [
        *state_settings(window, detector),
        *(f"kafka.guarantee={guarantee}", f"kafka.sharding={sharding}", f"kafka.client={client}"),
    ]
    for window, detector, guarantee, sharding, client in [
        ("none", "adwin", "exactly_once", "none", "kafka-python"),
        ("events", "page_hinkley", "at_least_once", "none", "confluent"),
        ("time", "auto", "exactly_once", "by_key", "confluent"),
        ("half_life_events", "none", "at_least_once", "by_key", "kafka-python"),
        ("half_life_time", "kswin", "exactly_once", "none", "confluent"),
    ]
}

# The library. Expressions may use `rankings`, their matrix `p`, and the events `before` and `after`.

RANKINGS = [[0, 1, 2, 3, 4]] * 4 + [[1, 0, 2, 4, 3], [0, 2, 1, 3, 4], [1, 0, 4, 3, 2], [3, 0, 1, 2, 4], [0, 1, 2, 4, 3]]
ORDER, BUCKETS = "[0, 1, 2, 3, 4]", "[[0, 1], [2], [3, 4]]"
CALLS = [
    "pairwise_probabilities(rankings)",
    "kemeny_median(p)",
    "kemeny_median([[0, 5, 1], [2, 0, 6], [4, 3, 0]], 'exact', previous=[2, 1, 0])",
    "kemeny_median(p, 'other')",
    f"bumerank(p, {ORDER}, epsilon=0.8)",
    f"bumerank(p, {ORDER}, epsilon=0, max_dimension=3)",
    f"optimal_buckets(p, {ORDER}, epsilon=0.8)",
    f"optimal_buckets(p, {ORDER}, max_dimension=11)",
    f"frontier(p, {ORDER})",
    f"best_of_size(p, {ORDER}, 3)",
    "best_of_shape(p, (2, 3))",
    "best_of_shape(p, (2, 3), [4, 3, 2, 1, 0])",
    f"distortion(p, {BUCKETS})",
    "distortion(p, [[0, 0]])",
    f"obo_cost(p, {BUCKETS})",
    f"best_obo(p, {ORDER})",
    f"project(rankings, {BUCKETS})",
    "marginal(rankings, [2, 3, 4])",
    f"spearman_distortion(rankings, {BUCKETS})",
    "transitivity(p)",
    f"dispersion(p, {BUCKETS})",
    "rademacher_average(rankings, (2, 3), draws=20, seed=1)",
    "rademacher_bound((2, 3), 100)",
    "excess_distortion_bound((2, 3), 100)",
    "excess_distortion_bound((2, 3), 100, delta=0.1, rademacher=0.2)",
    "log10_fast_rate_bound((2, 3), 100, 0.1)",
    "select_shape(rankings, [(2, 3), (1, 2, 2)], draws=20)",
    "BucketRanker().learn_one({'winner': 'a'})",
    "BucketRanker(window=-1)",
    "BucketRanker(window='7d').clone().window",
    "BucketRanker().predict_one({'a': 'x', 'b': 'y'})",
    "isinstance(BucketRanker(), __import__('river.base').base.Estimator)",
    "isinstance(BettingDetector(), __import__('river.base').base.DriftDetector)",
    "BettingDetector().update(2)",
]

_IDS = "settings={'input.fields.id': 'id', 'input.id_horizon': 300}"
_RANKER = [
    "[it.window, it.half_life, it.min_pair_count, it.settings, it.drift_detected, it.alerts]",
    "[it.report(board) for board in ('default', '日本', 'churn')]",
    "it.predict_proba_one({'a': 'amber', 'b': 'Zoé'}), it.predict_one({'a': '7', 'b': 'birch'})",
    "it.learn_many(after), it.drift_detected, it.alerts",
    "it.learn_one(after[-1]), it.drift_detected, it.report()",
]
# For each: an expression that makes `it`, one that teaches it, and those to evaluate in turn once it is loaded.
PICKLES = {
    "BucketRanker": (f"BucketRanker(min_pair_count=30, {_IDS})", "it.learn_many(before)", _RANKER),
    "BucketRanker-window": (f"BucketRanker('2h', None, 0, {_IDS})", "it.learn_many(before)", _RANKER),
    "BucketRanker-alerted": (f"BucketRanker(None, 400, 30, {_IDS})", "it.learn_many(before + after[:100])", _RANKER),
    "BucketRanker-defaults": (
        "BucketRanker()",
        "it.learn_many(before)",
        [
            f"{step}, it.report()['events'], it.report()['coverage']['comparisons']"
            for step in ("0", "it.learn_many(after)")
        ],
    ),
    "BettingDetector": (
        "BettingDetector(10_000)",
        "[it.update(x) for x in [0.5, -0.5] * 200 + [0.5] * 10]",
        [
            "it.updates_between_false_alarms, it.drift_detected",
            "next(at for at in range(999) if it.update(0.5) or it.drift_detected), it.change_start",
        ],
    ),
    **{
        name: (make, "0", [f"isinstance(it, {name})", *steps])
        for name, make, *steps in [
            ("BucketOrder", "best_of_shape(p, (2, 3))", "it", "it.shape, it.dimension, it.log10_dimension"),
            ("Median", "kemeny_median(p)", "it", "it in {it}"),
            ("FrontierPoint", f"frontier(p, {ORDER})[1]", "it"),
            ("Selection", "select_shape(rankings, [(2, 3), (1, 4)])", "it", "it.best.shape"),
            ("Transitivity", "transitivity(p)", "it"),
            ("Dispersion", f"dispersion(p, {BUCKETS})", "it"),
            ("Questionnaire", f"Questionnaire({BUCKETS})", "it.questions", "it.ranking([[1, 0], [3, 4]])"),
        ]
    },
}
