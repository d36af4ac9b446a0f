"""The inputs that a release is recorded on: its state, and what it added to the releases before it.

A record keeps its own copy, so these may change for the next release.
"""

import bz2
import json
import lzma
import random
import re
from itertools import product

import zstandard

from tests.release.state import AFTER, BEFORE, CLUB_AFTER, CLUB_BEFORE, CLUB_UNDOS, STUFFED
from tests.support.helpers import set_flags

START, DAY = 1_700_000_000, 86_400
ITEMS = ["amber", "birch", "cedar", "Zoé", "elm, red", "7"]
GIVEN, PLAIN = "counts.min_pair_count=30", "counts.min_pair_count=0"


def traits(settings):
    """Those of `outputs.FREE_WITH` that a case has, by its settings in any form."""
    text = str(settings)
    found = {"learned estimate": "min_pair_count" not in text, "undos": "fields.undo" in text}
    return [trait for trait, applies in found.items() if applies]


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
    "items.aliases": ["old=new", "old=new,older=old"],
    "kafka.properties": ["linger.ms=20", "linger.ms=20,client.rack=north"],
    "kafka.schema_registry.url": ["http://localhost:8081", "https://localhost/registry"],
    "kafka.sasl.oauth.token_url": ["https://localhost/token"],
    "kafka.sasl.oauth.provider": ["tokens:fetch", "company.tokens:fetch"],
    "kafka.sasl.oauth.extensions": ["cluster=one", "cluster=one,pool=two"],
}
SASL = {"kafka.sasl.mechanism": "PLAIN", "kafka.sasl.username": "me", "kafka.sasl.password_file": "word"}
OAUTH = {"kafka.security_protocol": "SASL_SSL", "kafka.sasl.mechanism": "OAUTHBEARER"}
OAUTH_CLIENT = {
    "kafka.sasl.oauth.token_url": "https://localhost/token",
    "kafka.sasl.oauth.client_id": "me",
    "kafka.sasl.oauth.client_secret_file": "word",
}
# By the first prefix that fits.
NEEDS = {
    "voters.exclude": {"input.fields.voter": "voter"},
    "kafka.sasl.oauth.provider": OAUTH,
    "kafka.sasl.oauth.": OAUTH | OAUTH_CLIENT,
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


def club_history(draw, steps):
    """Steady games, one a minute, with sides, voters and categories. Some items and boards fall silent, or return."""
    for step in steps:
        items = [*ITEMS[:3], "baseline", *ITEMS[3:5], "spam"]
        if step < 300 or step > 900:
            items.append("dormant")
        if step < 600:
            items.append("retired")
        common = {"ts": START + 60 * step, "voter": f"fan-{draw.randrange(25)}"}
        categories = {"language": draw.choice(["fr", "de"]), "tags": draw.choice([[], [], ["cup", 7]])}
        if step <= 335 and step % 5 == 0:
            categories["language"] = "la"
        game = event(draw, items)
        if draw.random() < 0.4:
            home, away = draw.sample(items, 2)
            lead = items.index(away) - items.index(home) + draw.gauss(1, 2)
            outcome = "tie" if abs(lead) < 0.5 else "a" if lead > 0 else "b"
            game = {"a": home, "b": away, "outcome": outcome, "neutral": step % 7 == 0}
        if game.get("winner") == "Zoé" and step % 2:
            game["winner"] = "Zoe"
        if step % 25 == 0:
            common["voter"] = "mistaken"
            categories = {"language": "fr"}
        yield {"board": "default", **game, **common, **categories, "id": step}
        if step % 8 == 1:
            every_category = {"language": ["fr", "de"], "tags": ["cup", 7]}
            yield {"board": "default", **STUFFED, "ts": common["ts"], **every_category, "id": f"s-{step}"}
        if step % 100 == 2:
            yield {"board": "default", "winner": "7", "loser": "amber", "ts": common["ts"], "voter": "bot"}
        if step % 10 == 3 and step < 500:
            yield {"board": "spring", **event(draw, ITEMS[:4]), **common, "id": step}
        if step < 30 or 700 <= step < 712:
            yield {"board": "friendly", **event(draw, ITEMS[:4]), **common, "id": step}


# So many events end `CLUB_BEFORE` that have no voter or are undos, and so count alike under any damping.
UNDAMPED_END = 12


def club_logs():
    """The events before a save, and two ways to go on: with more votes, or with undos and events of no voter."""
    draw = random.Random(3)
    body, votes = list(club_history(draw, range(690))), list(club_history(draw, range(700, 1100)))
    mistakes = {each["id"]: each for each in body if each["board"] == "default" and each["voter"] == "mistaken"}

    def undo_by_id(step):
        return mistakes[step] | {"undo": True}

    def undo_by_time(step):
        return {key: value for key, value in undo_by_id(step).items() if key != "id"}

    def anonymous(steps):
        return [{"board": "default", **event(draw, ITEMS[:5]), "ts": START + 60 * at, "id": at} for at in steps]

    end = [*anonymous(range(690, 694)), undo_by_id(625), *anonymous(range(694, 697)), undo_by_time(600)]
    end += anonymous(range(697, 700))
    assert len(end) == UNDAMPED_END
    before = [*body[:700], undo_by_id(450), *body[700:], *end]
    # Of these originals, the last has left every sliding window.
    undos = [undo_by_id(675), undo_by_time(650), undo_by_id(575), undo_by_id(25)]
    repeats = [end[-1], mistakes[550]]
    undone_already = [undo_by_id(450), undo_by_time(600)]
    return {
        CLUB_BEFORE: lines(before),
        CLUB_AFTER: lines([*repeats, *votes[:40], *undos, *votes[40:]]),
        CLUB_UNDOS: lines([*repeats, *undos, *undone_already, *anonymous(range(700, 900))]),
    }


def lines(records):
    return "".join(f"{each if isinstance(each, str) else json.dumps(each)}\n" for each in records)


def table(header, rows):
    return lines([header, *(",".join(map(str, row)) for row in rows)])


def logs():
    """The content of each file, by its name. Arrow and a workbook are lists of rows, and a zip has files."""
    draw = random.Random(2)
    fallen = [*ITEMS[1:], ITEMS[0]]
    votes = [event(draw, ITEMS if at < 900 else fallen) | {"ts": START + 60 * at} for at in range(1333)]
    teams = [f"team {number}" for number in range(5)]
    orders = [sorted(teams, key=lambda team: teams.index(team) + draw.gauss(0, 1.5)) for _ in range(20)]
    games = [(*draw.sample(teams, 2), draw.randrange(4), draw.randrange(3)) for _ in range(20)]
    pairs = [{"winner": order[0], "loser": order[-1]} for order in orders]
    ranks = [[order.index(team) + 1 for team in teams] for order in orders]
    results = ["1-0", "0-1", "1/2-1/2", "*"]
    chess = [
        f'[Event "Open"]\n[Date "2024.01.{day:02}"]\n[White "{a}"]\n[Black "{b}"]\n[Result "{results[result]}"]\n\n'
        f"1. e4 e5 {results[result]}\n"
        for day, (a, b, result, _) in enumerate(games, 1)
    ]
    before, after = state_logs()
    return {
        BEFORE: lines(before),
        AFTER: lines(after),
        **club_logs(),
        "logs/votes.jsonl.gz": lines(votes),
        "logs/mapped.jsonl.gz": lines(
            {"vote": {"order": [a["winner"], a["loser"]]}, "at": a["ts"], "n": a["ts"]} for a in votes if "winner" in a
        ),
        "logs/apart.jsonl": lines([*pairs[:12], {"winner": "x", "loser": "y"}]),
        "logs/rankings.jsonl": lines({"ranking": order} for order in orders),
        "logs/undos.jsonl": lines([*pairs, pairs[0] | {"undo": True}, {"winner": "x", "loser": "y", "undo": True}]),
        "logs/pairs.jsonl.bz2": bz2.compress(lines(pairs).encode()),
        "logs/pairs.jsonl.xz": lzma.compress(lines(pairs).encode()),
        "logs/pairs.jsonl.zst": zstandard.compress(lines(pairs).encode()),
        "logs/pairs.zip": {"1.jsonl": lines(pairs[:9]), "2.jsonl": lines(pairs[9:]), "_skipped.jsonl": lines(pairs)},
        "logs/folder/1.jsonl": lines(pairs[:9]),
        "logs/folder/2.jsonl": lines(pairs[9:]),
        "logs/pairs.arrow": pairs,
        "logs/pairs.xlsx": pairs,
        "logs/games.pgn": lines(chess),
        "logs/document.json": {"rounds": [{"matches": pairs[:9]}, {"matches": pairs[9:]}], "friendlies": pairs[:3]},
        "logs/one-hot.csv": table(
            "model_a,model_b,winner_model_a,winner_model_b,winner_tie",
            [(a, b, int(x > y), int(x < y), int(x == y)) for a, b, x, y in games],
        ),
        "logs/fastchat.jsonl": lines(
            {"models": [a, b], "type": ["leftvote", "rightvote", "tievote", "bothbad_vote"][x]} for a, b, x, _ in games
        ),
        "logs/football.csv": table("HomeTeam,AwayTeam,FTR", [(a, b, "HDA"[y]) for a, b, _, y in games]),
        "logs/score.csv": table("host,guest,final", [(a, b, f"{x}-{y}") for a, b, x, y in games]),
        "logs/counts.csv": table("one,two,won,lost,drawn", [(a, b, x, y, 1) for a, b, x, y in games]),
        "logs/coded.csv": table("one,two,code", [(a, b, [1, 2, 0, "postponed"][x]) for a, b, x, _ in games]),
        "logs/matrix.csv": "name,tea,coffee,water\ntea,0,7,9\ncoffee,3,0,6\nwater,1,2,0\n",
        "logs/places.csv": table("gold,silver,bronze", [order[:3] for order in orders]),
        "logs/ranks.csv": table(",".join(teams), [[rank if rank < 5 else 99 for rank in row] for row in ranks]),
        "logs/picks.csv": table("most,least,x,y,z", [(order[0], order[2], *sorted(order[:3])) for order in orders]),
        "logs/points.csv": table(
            "season,round,player,goals",
            [(at // 5, at % 5, team, 9 - place) for at, order in enumerate(orders) for place, team in enumerate(order)],
        ),
        "logs/text.csv": table("order,weight", [("/".join(order), 70) for order in orders]),
        "logs/headless.csv": lines(f"{each['winner']},{each['loser']}" for each in pairs),
        "logs/twice.csv": "a,b,score_a,score_b\nx,y,2,1\ny,x,1,2\ny,z,3,0\nz,y,0,3\nx,z,1,0\n",
        "logs/names.csv": "winner,loser\n7,8\n7.0,9\n8,BYE\n8,9\n",
        "logs/letters.csv": "a,b,outcome\nA,B,A\nB,A,A\nB,A,B\n",
        "keyed.yaml": "voters: {key: an example}\n",
    }


# Commands

WINDOWS = {
    "none": [],
    "events": ["window.events=700", "window.panes=7"],
    "time": ["window.time=2h"],
    "half_life_events": ["window.half_life=400"],
    "half_life_time": ["window.half_life=1h"],
}
CLUB = [
    *(f"input.fields.{name}={name}" for name in ("id", "voter", "undo", "neutral")),
    *("boards.split_by=language,tags", "boards.expire_after=6h", "voters.exclude=bot"),
    *("items.aliases=Zoe=Zoé", "items.hidden=baseline", "items.inactive_after=4h"),
    *("recompute.every_events=250", "recompute.every=8h"),
]
# How much a vote is damped is an estimate. So only state that was damped already has the default.
UNDAMPED = [*CLUB, "voters.damping=0"]
SIDES = ["estimate.side_advantage=true", "estimate.weights=importance", "advice.pairs=2"]


def command(line, *settings):
    return [*line.split(), *set_flags(*settings)]


def final(log, *settings, flags=""):
    return command(f"replay logs/{log} --json --final {flags}", GIVEN, *settings)


def fields(**columns):
    return [f"input.fields.{name}={column}" for name, column in columns.items()]


def commands():
    """Each one's arguments. REJECTED, TABLE and FOLDER stand for what it writes."""
    votes, club = "votes.jsonl.gz", CLUB_BEFORE.removeprefix("logs/")
    formats = ["pairs.jsonl.bz2", "pairs.jsonl.xz", "pairs.jsonl.zst", "pairs.zip", "folder", "pairs.arrow"]
    formats += ["games.pgn", "one-hot.csv", "fastchat.jsonl", "football.csv"]
    codes = [f"input.outcomes.{each}" for each in ("a=1", "b=2", "tie=0", "skip=postponed")]
    return {
        "default settings": command(f"replay {CLUB_BEFORE} --json --final --board default", "drift.detector=none"),
        "a given prior": command("replay logs/apart.jsonl --json --final", "estimate.prior=0.3"),
        "complete rankings": command("replay logs/rankings.jsonl --json --final"),
        "the club": command(f"replay {CLUB_BEFORE} --json", PLAIN, *UNDAMPED),
        "few categories": final(club, *UNDAMPED, "limits.categories=1"),
        "top": final("rankings.jsonl", flags="--top 2"),
        "table": final(club, *UNDAMPED, flags="--board spring --table TABLE"),
        "undos": final("undos.jsonl", *fields(undo="undo"), flags="--rejected REJECTED"),
        "undo horizon": final("undos.jsonl", *fields(undo="undo"), "input.undo_horizon=1"),
        **{f"format {name}": final(name) for name in formats},
        "sheet": final("pairs.xlsx", "input.sheet=Sheet"),
        "records": final("document.json", "input.records=rounds.*.matches"),
        "score": final("score.csv", *fields(a="host", b="guest", score="final")),
        "counts": final("counts.csv", *fields(a="one", b="two", wins_a="won", wins_b="lost", ties="drawn")),
        "outcomes": final("coded.csv", *fields(a="one", b="two", outcome="code"), *codes),
        "matrix": final("matrix.csv", *fields(a="name", wins_over="tea,coffee,water")),
        "places": final("places.csv", *fields(places="gold,silver,bronze")),
        "item ranks": final("ranks.csv", *fields(item_ranks="#1..#5"), "input.not_ranked=99"),
        "item points": final("ranks.csv", *fields(item_points="#1..#5")),
        "best and worst": final("picks.csv", *fields(best="most", worst="least", items="x,y,z")),
        "points": final("points.csv", *fields(contest="season,round", item="player", points="goals")),
        "separator": final("text.csv", *fields(ranking="order"), "input.separator=/", "input.ignore=weight"),
        "no header": final("headless.csv", *fields(winner="#1", loser="#2"), "input.header_rows=0"),
        "listed twice": final("twice.csv", "input.listed_twice=true"),
        "names": final("names.csv", "input.numeric_names=true", "input.not_items=BYE"),
        "named winners": final("letters.csv", "input.named_winners=true"),
        "analyze": command("analyze logs/rankings.jsonl --json --top 3", PLAIN),
        "backtest": command(f"backtest logs/{votes} --json --period 2h --from 50% --whole"),
        "backtest shuffled": command(f"backtest {CLUB_BEFORE} --json --shuffle --period 5 --board spring"),
        "voter": command("voter stuffer 7"),
        "voter under a key": command("voter stuffer -c keyed.yaml"),
        "samples": command("samples FOLDER"),
        "status of few rejections": final("undos.jsonl", *fields(undo="undo"), flags="--max-rejected 10%"),
        "status of many rejections": final("undos.jsonl", *fields(undo="undo"), flags="--max-rejected 0.01"),
        "status of columns in doubt": command("replay logs/coded.csv"),
        "status of too many cells": command("replay logs/pairs.xlsx", "input.max_cells=10"),
        "status of an unknown kind of table": command("replay logs/apart.jsonl --table out.unknown"),
        "status of an output that is an input": command("replay logs/apart.jsonl --rejected logs/apart.jsonl"),
        "status of a secret in a flag": command("voter 7", "voters.key=word"),
        "status of a bad period": command(f"backtest logs/{votes} --period soon"),
    }


SERVICE = {
    "settings": [
        GIVEN,
        *fields(ranking="vote.order", ts="at", id="n"),
        *("advice.pairs=2", "kafka.compression=zstd", "kafka.new_topics.partitions=1", "kafka.properties=linger.ms=5"),
    ],
    "backup": True,
    "log": "logs/mapped.jsonl.gz",
    # Two bad records, of which one must be cut, a tombstone, and an event with its repeat before a last one.
    "records": ["{broken", "x" * 20_000, None]
    + [json.dumps({"vote": {"order": ITEMS[:2]}, "at": START + DAY, "n": number}) for number in (1, 1, 2)],
    "routes": [
        *("/", "/metrics", "/healthz", "/readyz", "/api/boards", "/api/update", "/api/update?board=default"),
        *("/api/update?board=missing", "/missing"),
        *("/api/next_pairs", "/api/next_pairs?board=default&count=2&seed=1", "/api/next_pairs?count=many"),
    ],
}

# Stored state


def state_settings(window, detector):
    schedule = ["recompute.every_events=400", "recompute.every=2h"]
    threshold = ["buckets.max_dimension=3", "buckets.epsilon=0", "drift.threshold.above=2"]
    ids = ["input.fields.id=id", "input.id_horizon=300"]
    return [GIVEN, *WINDOWS[window], f"drift.detector={detector}", *schedule, *threshold, *ids]


def club_case(*settings, after=CLUB_AFTER):
    return {"settings": list(settings), "before": CLUB_BEFORE, "after": after}


def drift_case(window, detector, *settings):
    return {"settings": [*state_settings(window, detector), *settings], "before": BEFORE, "after": AFTER}


def kafka(guarantee, sharding, client):
    return f"kafka.guarantee={guarantee}", f"kafka.sharding={sharding}", f"kafka.client={client}"


CHECKPOINTS = {
    **{
        f"{window}-{detector}": drift_case(window, detector)
        for window, detector in zip(WINDOWS, ["auto", "adwin", "page_hinkley", "none", "kswin"], strict=True)
    },
    "club": club_case(*UNDAMPED, PLAIN),
    "club-events": club_case(*UNDAMPED, GIVEN, "window.events=500", "window.panes=5"),
    "club-time": club_case(*UNDAMPED, *SIDES, "window.time=8h", "window.panes=4"),
    "club-half_life": club_case(*UNDAMPED, PLAIN, "window.half_life=3h"),
    "club-damped": club_case(*CLUB, after=CLUB_UNDOS),
    "club-damped-half_life": club_case(*CLUB, *SIDES, "window.half_life=400", after=CLUB_UNDOS),
}
# A second instance takes over for the last events, which come a few at a time, so that they stay in commits.
# The clock of expiry follows the order of all boards' events, which only a single partition fixes.
STATE_TOPICS = {
    "club": club_case(*UNDAMPED, PLAIN, *kafka("exactly_once", "none", "kafka-python"))
    | {"event_partitions": 1, "last_events": 40},
    "club-damped": club_case(*CLUB, "window.time=8h", *kafka("at_least_once", "none", "confluent"), after=CLUB_UNDOS)
    | {"event_partitions": 1, "last_events": UNDAMPED_END},
    "by_key": drift_case("half_life_events", "auto", *kafka("exactly_once", "by_key", "confluent"))
    | {"event_partitions": 3, "last_events": 20},
}
# This one's export is a checkpoint too.
EXPORTED = "club"

# The library. Expressions may use `rankings`, their matrix `p`, and the events of `state.named_logs`.

RANKINGS = [[0, 1, 2, 3, 4]] * 4 + [[1, 0, 2, 4, 3], [0, 2, 1, 3, 4], [1, 0, 4, 3, 2], [3, 0, 1, 2, 4], [0, 1, 2, 4, 3]]
ORDER, BUCKETS = "[0, 1, 2, 3, 4]", "[[0, 1], [2], [3, 4]]"
_EVENTS = "[{'ranking': each} for each in rankings]"
_STANDINGS = f"rank({_EVENTS}, settings={{'counts.min_pair_count': 0}})"
_FRAME = "__import__('pandas').DataFrame({'winner': ['a', 'a', 'b'], 'loser': ['b', 'c', 'c'], 'weight': [2, 1, 1]})"
_LEARNED = "[it := BucketRanker(), [it.learn_one({{'a': 'x', 'b': 'y'}}, {y}, w=2) for _ in range(9)], {then}][2:]"
CALLS = [
    f"{_STANDINGS}.report()",
    f"{_STANDINGS}.alerts",
    f"isinstance({_STANDINGS}, Standings)",
    f"dict.fromkeys({_STANDINGS}.to_pandas().columns, True)",
    f"{_STANDINGS}.to_pandas()[['board', 'item', 'rank', 'bucket', 'comparisons']].to_dict('list')",
    f"rank({_FRAME}, settings={{'counts': {{'min_pair_count': 0}}}}).report('default')",
    f"rank({_EVENTS}, settings={{'no.such': 1}})",
    "rank([{'winner': 'a'}])",
    "[sample(name).name for name in ('arena', 'league', 'survey')]",
    "sample('other')",
    "isinstance(BucketRanker(), __import__('river.base').base.Classifier)",
    *(
        _LEARNED.format(
            y=y, then="it.predict_one({'a': 'y', 'b': 'x'}), list(it.predict_proba_one({'a': 'y', 'b': 'x'}))"
        )
        for y in ("True", "'a'", "'x'")
    ),
    _LEARNED.format(y="'tie'", then="it.report()['coverage']['comparisons']"),
]

_IDS = "settings={'input.fields.id': 'id', 'input.id_horizon': 300}"
_RANKER = [
    "[it.window, it.half_life, it.min_pair_count, it.settings, it.drift_detected, it.alerts]",
    "[it.report(board) for board in ('default', '日本', 'churn')]",
    "it.predict_proba_one({'a': 'amber', 'b': 'Zoé'}), it.predict_one({'a': '7', 'b': 'birch'})",
    "it.learn_many(after), it.drift_detected, it.alerts",
    "it.learn_one(after[-1]), it.drift_detected, it.report()",
]
_CLUB_BOARDS = "[it.report(board) for board in ('default', 'default/language=fr', 'default/tags=7')]"
_CLUB_RANKER = [
    f"{_CLUB_BOARDS}, it.report('spring')",
    "it.predict_one({'a': 'amber', 'b': 'elm, red'}), [len(pair) for pair in it.next_pairs(3)]",
    f"it.learn_many(club_after), {_CLUB_BOARDS}",
    "it.report('spring')['events']",
    "it.learn_one(next(each for each in club_after if 'undo' in each))",
]
_CLUB = dict(each.split("=", 1) for each in [*UNDAMPED, *SIDES])
# For each: an expression that makes `it`, one that teaches it, and those to evaluate in turn once it is loaded.
PICKLES = {
    "BucketRanker": (f"BucketRanker(min_pair_count=30, {_IDS})", "it.learn_many(before)", _RANKER),
    "BucketRanker-club": (f"BucketRanker('8h', settings={_CLUB})", "it.learn_many(club_before)", _CLUB_RANKER),
    "BucketRanker-one-at-a-time": (
        "BucketRanker(half_life=400)",
        "[it.learn_one({'a': 'x', 'b': b}, True) or it.predict_one({'a': 'x', 'b': b}) for b in 'yz' * 50]",
        ["it.predict_one({'a': 'y', 'b': 'x'})", "it.learn_one({'a': 'y', 'b': 'z'}, False), it.report()"],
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
