"""Every way to see a board, on the smallest and emptiest ones, alone and beside a normal one."""

import json
import math
import pickle
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pytest
from playwright.sync_api import expect

import streamer
from streamer.web import serving
from tests.support.helpers import COMMAND, set_flags, updates_in
from tests.support.web import Client, free_port

START, HOUR = 1_700_000_000, 3600
PAIR, ALONE = {"winner": "b", "loser": "a"}, {"ranking": ["a"]}


class Case(NamedTuple):
    records: list
    events: int
    """How many of the records count."""
    order: str = ""
    """The median, which holds only the items that have a comparison."""
    flags: tuple = ()


def later(record, hours, count=30):
    return [record | {"ts": START + hours * HOUR}] * count


CASES = {
    "one item": Case([ALONE], 1),
    "one item, often": Case([ALONE] * 30, 30),
    "two items that never met": Case([ALONE, {"ranking": ["b"]}], 2),
    "two items": Case([PAIR], 1, "ba"),
    "two items and a loner": Case([PAIR, {"ranking": ["c"]}], 2, "ba"),
    "one tie": Case([{"a": "a", "b": "b", "outcome": "tie"}], 1, "ab"),
    "one tied ranking": Case([{"ranking": [["a", "b"]]}], 1, "ab"),
    "one item and one unranked": Case([{"ranking": ["b"], "unranked": ["a"]}], 1, "ba"),
    "only unranked": Case([{"ranking": [], "unranked": ["a", "b"]}], 0),
    "the least weight": Case([PAIR | {"weight": 1e-100}], 1, "ba"),
    "emptied window of events": Case([PAIR] * 10 + [ALONE] * 30, 40, "", ("window.events=20",)),
    "emptied window of time": Case(later(PAIR, 0) + later(ALONE, 9), 60, "", ("window.time=1h",)),
    "decayed by events": Case([PAIR] * 10 + [ALONE] * 1200, 1210, "", ("window.half_life=1",)),
    "decayed by time": Case(later(PAIR, 0) + later(ALONE, 2000), 60, "", ("window.half_life=1h",)),
    "all but decayed": Case(later(PAIR, 0) + later(ALONE, 1060), 60, "ba", ("window.half_life=1h",)),
    "all bad": Case([{"winner": "a", "loser": "a"}], 0),
    "all refused": Case([{"ranking": list("abcd")}], 0, "", ("limits.items_per_board=3",)),
    "all repeats of one": Case([ALONE] * 3, 1, "", ("input.fields.id=id",)),
}


class Log:
    """A case on the board `small`, and what each board must then show: its events and its median."""

    def __init__(self, case, beside):
        self.settings, self.flags = case.flags, set_flags(*case.flags)
        self.records = [{"board": "small", "ts": START, "id": "same"} | each for each in case.records]
        self.boards = {"small": (case.events, list(case.order))} if case.events else {}
        if beside:
            self.records += [{"board": "normal", "ts": START, "id": n, "ranking": list("xyz")} for n in range(12)]
            self.boards["normal"] = 12, list("xyz")
        self.empty = sum(not order for _, order in self.boards.values())
        self.status = 0 if self.boards else 1


def shown(updates):
    """The last update of each board, once all its parts are found to name the same items."""
    for update in updates:
        order = update["median"]["order"]
        assert [each["item"] for each in update["items"]] == order
        for part in ("buckets", "tiers"):
            assert [item for group in update[part]["order"] for item in group] == order
        assert None not in (update["median"]["risk"], *update["buckets"]["distortion_interval"])
    return {update["board"]: (update["events"], update["median"]["order"]) for update in updates}


def replay(log, path, cli, fixture):
    for flags in ([], ["--final"]):
        result = cli("replay", path, *log.flags, *flags, "--json")
        assert (result.status, shown(updates_in(result.messages))) == (log.status, log.boards)
        result = cli("replay", path, *log.flags, *flags)
        assert (result.status, result.out.count("\nBoard ")) == (log.status, len(log.boards))
        assert result.out.count("no comparison") == log.empty
    others = "median.effort=exact", "buckets.method=optimal", "tiers.count=3", "counts.min_pair_count=0"
    flags = set_flags(*others, "drift.detector=adwin", "drift.threshold.above=0.1")
    assert shown(updates_in(cli("replay", path, *log.flags, *flags, "--json").messages)) == log.boards


def resume(log, path, cli, fixture):
    state = path.with_name("state")
    assert (cli("replay", path, *log.flags, "--save", state).status, state.exists()) == (log.status, bool(log.boards))
    if not log.boards:
        return
    more = fixture("log_file")([{"board": "new", "ts": START, "id": 0} | PAIR], "more.jsonl")
    flags = *log.flags, "--resume", state, "--save", state, "--json", "--final", "--report", path.with_name("out.html")
    assert shown(updates_in(cli("replay", more, *flags).messages)) == log.boards | {"new": (1, ["b", "a"])}
    if "input.fields.id=id" in log.settings:
        again = cli("replay", path, *flags)
        summary = {"type": "summary", "accepted": 0, "rejected": 0, "rejected_by_cause": {}}
        assert again.messages[-1] == summary | {"repeats": len(log.records)}
        assert (again.status, shown(updates_in(again.messages))) == (0, log.boards | {"new": (1, ["b", "a"])})


def analyze(log, path, cli, fixture):
    result = cli("analyze", path, *log.flags, "--json")
    assert (result.status, shown([each["update"] for each in result.messages])) == (log.status, log.boards)
    for analysis in result.messages:
        size = len(analysis["update"]["items"])
        assert {sum(each["shape"]) for each in analysis["candidates"] + analysis["frontier"]} == {size}
        assert size or (analysis["bounds"], analysis["selected_shape"]) == (None, None)
    assert cli("analyze", path, *log.flags, "--board", "small").status == (0 if "small" in log.boards else 1)
    result = cli("analyze", path, *log.flags, "--plot", plot := path.with_name("out.svg"))
    assert (result.status, result.out.count("\nBoard ")) == (log.status, len(log.boards))
    assert result.out.count("no comparison") == log.empty
    assert result.out.count("Stochastic transitivity") == len(log.boards) - log.empty
    assert all(name in plot.read_text() for name in log.boards)


def serve(log, path, cli, fixture):
    client, asked = Client(free_port()), []

    def ask(_):
        for route in ("/", "/metrics", "/healthz", "/readyz", "/page/boards"):
            assert client.get(route).status == 200
        names = [each["board"] for each in client.get("/api/boards").json["boards"]]
        asked.append(shown([client.get("/api/update", board=name).json for name in names]))
        pages = {name: client.get("/page/leaderboard", board=name).json for name in names}
        listed = {name: [row["item"] for row in each["panels"]["rows"]] for name, each in pages.items()}
        asked.append({name: (pages[name]["heading"]["events"], order) for name, order in listed.items()})
        for part in ("items", "diagnostics", "table"):
            assert {client.get(f"/page/{part}", board=name, item="a", format="csv").status for name in names} == {200}
        assert client.get("/api/update", board="small").status == (200 if "small" in log.boards else 404)

    fixture("monkeypatch").setattr(serving, "_wait_to_be_stopped", ask)
    result = cli("replay", path, *log.flags, "--serve", *set_flags(f"http.port={client.port}"))
    assert (result.status, asked) == (log.status, [log.boards] * 2 if log.boards else [])


# Goes through these views of a board and then to its leaderboard, works every switch, and gives what each said.
TOUR = """async ([board, views]) => {
    const [main, texts] = [document.querySelector("main"), []];
    for (const view of [...views, "start=0"]) {
        await new Promise(done => {
            addEventListener("hashchange", done, {once: true});
            location.hash = `board=${board}&${view}`;
        });
        while (main.ariaBusy === "true") await new Promise(done => setTimeout(done));
        main.querySelectorAll("label input").forEach(it => it.checkVisibility() && it.click());
        texts.push(document.body.innerText);
    }
    return texts;
}"""


def page(log, path, cli, fixture):
    report = path.with_name("out.html")
    status = cli("replay", path, *log.flags, "--report", report).status
    assert (status, report.exists()) == (log.status, bool(log.boards))
    if not log.boards:
        return
    opened = fixture("visit")(f"{report.as_uri()}#board=small")
    if "small" not in log.boards:
        expect(opened.locator("#notice")).to_have_text("There is no board small here.")
    for name, (_, order) in log.boards.items():
        views = ["view=diagnostics", *([] if "normal" in log.boards else ["view=compare", "item=a"])]
        texts = opened.evaluate(TOUR, [name, views if name == "small" else []])
        assert not any(word in " ".join(texts) for word in ("NaN", "undefined", "null", "Infinity", "∞", "false"))
        assert name != "small" or ("There is no pair to show." in texts[0]) != bool(order)
        placed = name == "normal" and "window.half_life=1" not in log.settings
        assert opened.locator(".item bdi:visible").all_text_contents() == order
        assert opened.locator("#tiers bdi" if placed else "#apart bdi").all_text_contents() == order


def ranker(log, path, cli, fixture):
    learner = streamer.BucketRanker(settings=dict(each.split("=") for each in log.settings))
    for record in log.records:
        with suppress(ValueError):
            learner.learn_one(record)
    for each in (learner, pickle.loads(pickle.dumps(learner))):
        assert shown([each.report(name) for name in log.boards]) == log.boards
        assert log.boards or shown([each.report()]).popitem()[1] == (0, [])
        chances = each.predict_proba_one({"a": "a", "b": "b", "board": "small"})
        _, order = log.boards.get("small", (0, []))
        assert chances["a"] <= 0.5 if order == ["b", "a"] else chances == {"a": 0.5, "b": 0.5}


@pytest.mark.parametrize("beside", [False, True], ids=["alone", "beside a normal board"])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("way", [replay, resume, analyze, serve, pytest.param(page, marks=pytest.mark.browser), ranker])
def test_a_small_board_shows_just_what_was_counted(way, case, beside, cli, log_file, request):
    log = Log(CASES[case], beside)
    way(log, log_file(log.records), cli, request.getfixturevalue)


@pytest.mark.kafka
def test_small_boards_go_through_kafka(rig, log_file):
    flags = "window.events=20", "limits.items_per_board=3"
    cases = {name: case for name, case in CASES.items() if set(case.flags) <= set(flags)}
    cases["normal"] = Case([{"ranking": list("xyz")}] * 12, 12, "xyz")
    path = log_file([each | {"board": name} for name, case in cases.items() for each in case.records])
    boards = {name: (case.events, list(case.order)) for name, case in cases.items() if case.events}

    def output_of(*arguments):
        instance = rig.start(command=[*COMMAND, *arguments])
        assert instance.end(None) == 0, instance.log
        return instance.log

    output_of("produce", path)
    service = rig.start(*flags)
    rig.reaches({name: events for name, (events, _) in boards.items()})
    assert service.end() == 0
    assert shown(list(map(json.loads, output_of("watch", "--once", "--json").splitlines()))) == boards
    assert f"{len(boards)} boards; --board NAME shows one" in output_of("watch", "--once")
    assert output_of("watch", "--once", *(f"--board={name}" for name in boards)).count("\nBoard ") == len(boards)
    rig.send([PAIR | {"board": "one item"}])
    rig.start(*flags)
    assert shown(rig.reaches({"one item": 2}).values()) == boards | {"one item": (2, ["b", "a"])}


@pytest.mark.parametrize("size", [0, 1])
def test_the_library_on_no_item_and_on_one(size):
    p, order = np.zeros((size, size)), tuple(range(size))
    buckets, shape, sample = ((0,),) * size, (1,) * size, [order]
    best = streamer.BucketOrder(buckets, 0.0)
    assert streamer.kemeny_median(p) == streamer.kemeny_median(p, "exact") == streamer.Median(order, 0.0, 0.0, True)
    assert streamer.bumerank(p, order, epsilon=0) == streamer.optimal_buckets(p, order) == best
    assert streamer.best_of_shape(p, shape) == streamer.best_obo(p, order) == best
    assert (best.shape, best.dimension, best.log10_dimension) == (shape, 0, 0)
    assert streamer.frontier(p, order) == [streamer.FrontierPoint(0.0, 0.0, shape)]
    assert streamer.distortion(p, buckets) == streamer.obo_cost(p, buckets) == 0
    assert streamer.transitivity(p) == streamer.Transitivity(True, True, True, 0.5)
    assert streamer.dispersion(p, buckets) == streamer.Dispersion(0.0, 0.0, 0.0, True)
    assert streamer.Questionnaire(buckets).ranking([]) == order
    assert streamer.rademacher_bound(shape, 1) == streamer.excess_distortion_bound(shape, 1) == 0
    needing_an_item = [
        (lambda: streamer.best_of_size(p, order, 1), best),
        (lambda: streamer.pairwise_probabilities(sample).tolist(), [[0]]),
        (lambda: streamer.project(sample, buckets).tolist(), [[0]]),
        (lambda: streamer.marginal(sample, order), {(0,): 1}),
        (lambda: streamer.spearman_distortion(sample, buckets), 0),
        (lambda: streamer.rademacher_average(sample, shape), 0),
        (lambda: streamer.select_shape(sample, [shape]).best, best),
        (lambda: streamer.log10_fast_rate_bound(shape, 1, 0.5), pytest.approx(math.log10(4 * math.log(20)))),
    ]
    for call, expected in needing_an_item:
        if size:
            assert call() == expected
        else:
            with pytest.raises(ValueError, match=r"^(size|rankings|shape) must"):
                call()
