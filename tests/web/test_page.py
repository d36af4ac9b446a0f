"""The live page and the report, in Chromium."""

import base64
import io
import re
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import pytest
from msgspec import to_builtins
from msgspec.structs import replace
from PIL import Image
from playwright.sync_api import expect

from streamer import BucketRanker
from streamer.output.movement import PastOrders
from streamer.output.table import encoded_table
from streamer.output.views import ViewChoice
from streamer.web import diagnostics as diagnostics_module
from streamer.web import report as report_module
from streamer.web.report import write_report
from tests.support.helpers import ROOT, alerts_in, feed, reversed_votes, set_flags, timed, updates_in, votes
from tests.support.web import AWKWARD_NAMES, ladder, serving

pytestmark = pytest.mark.browser

CASES = ROOT / "tests" / "cases"
ODD_BOARD = " ".join(AWKWARD_NAMES)
SPELLED = [name.replace("\n", "\\u000a").replace("\x1b", "\\u001b") for name in AWKWARD_NAMES]
STARRED = [("a", AWKWARD_NAMES[1], 55, 45), ("a", "c", 60, 40), (AWKWARD_NAMES[1], "c", 95, 5)]
LOGS = {
    "drifting": timed(votes(3000, items=10) + reversed_votes(votes(1000, items=10, seed=1))),
    "crowd": votes(3990, items=230, noise=40) + ladder(["far", "away"], 10),
    ODD_BOARD: ladder(AWKWARD_NAMES, 300) + ladder(AWKWARD_NAMES[::-1], 100),
    "W" * 500: ladder([letter * 500 for letter in "abc"], 20),
    "ties": [{"a": "x", "b": "y", "outcome": each} for each in ["a"] * 4 + ["tie"] * 2 + ["b"]] + ladder("yz", 3),
    "starred": [
        {"winner": winner, "loser": loser, "weight": 10 * count}
        for first, second, wins, losses in STARRED
        for winner, loser, count in ((first, second, wins), (second, first, losses))
    ],
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """One service with all of `LOGS`, and its report."""
    with serving() as service:
        messages = {name: service.feed([each | {"board": name} for each in log]) for name, log in LOGS.items()}
        for name, board in service.engine.boards.items():
            if last := board.read("end"):
                service.observer.published([last], service.engine.views)
                messages[name].append(last)
        write_report(path := tmp_path_factory.mktemp("site") / "report.html", service.observer.store)
        yield SimpleNamespace(
            live=service.url,
            report=path.as_uri(),
            store=service.observer.store,
            messages=messages,
            updates=lambda board: updates_in(to_builtins(messages[board])),
        )


@pytest.fixture(params=["report", "live"])
def either(request, site):
    return getattr(site, request.param)


@pytest.fixture
def report(cli, log_file, tmp_path):
    """Replays records or a file, and gives the report's address."""

    def write(records, *flags):
        path, log = tmp_path / "report.html", log_file(records) if isinstance(records, list) else records
        assert cli("replay", log, "--json", "--report", path, *set_flags(*flags)).status == 0
        return path.as_uri()

    return write


def at(url, **fields):
    return f"{url}#{urlencode(fields)}"


def settled(page):
    """Waits until the page shows what its address asks for."""
    page.evaluate("async () => { while (announcedHash !== location.hash) await new Promise(go => setTimeout(go)) }")
    page.wait_for_selector("#view[aria-busy=false]")
    return page


def go(page, **fields):
    page.evaluate("hash => location.hash = hash", urlencode(fields))
    return settled(page)


def names_in(page, parts="#tiers .tier"):
    script = "parts => parts.map(part => [...part.querySelectorAll('bdi')].map(name => name.textContent))"
    return settled(page).locator(parts).evaluate_all(script)


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def plotted(page, chart, label):
    script = "([id, label]) => Chart.getChart(id).data.datasets.find(each => each.label === label).data"
    return [(point["x"], point["y"]) for point in page.evaluate(script, [chart, label])]


def point_at(page, right, down):
    """Hovers this many pixels in from the matrix's right edge, and down from the top of its cells."""
    page.hover("#matrix", position={"x": page.locator("#matrix").bounding_box()["width"] - right, "y": 18 + down})


def saved(page, button):
    with page.expect_download() as download:
        page.get_by_role("button", name=button).click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def test_it_opens_on_the_leaderboard_with_scores_and_intervals_on_one_scale(site, visit):
    page, last = visit(at(site.report, board="drifting", list="all-time")), site.updates("drifting")[-1]
    assert names_in(page) == last["tiers"]["order"]
    items = last["items"]
    assert texts(page, ".item .place") == [str(each["rank"]) for each in items]
    assert texts(page, ".item .level") == [str(each["tier"]) for each in items]
    assert texts(page, ".item .score") == [f"{each['score']:.0f}" for each in items]
    assert texts(page, ".item .interval") == ["{:.0f}–{:.0f}".format(*each["score_interval"]) for each in items]
    assert texts(page, ".item .count") == [f"{each['comparisons']:.0f}" for each in items]
    assert (page.is_visible("#apart"), page.is_visible("#matrix")) == (False, False)

    def edges(selector):
        script = "all => all.map(it => it.getBoundingClientRect()).map(box => [box.left, box.right])"
        return np.array(page.locator(selector).evaluate_all(script))

    ticks = list(map(float, texts(page, ".ticks span")))
    scores = [*(end for each in items for end in each["score_interval"]), *(each["score"] for each in items), *ticks]
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        pixels = [*edges(".bar").ravel(), *edges(".at").mean(axis=1), *edges(".ticks span").mean(axis=1)]
        slope, start = np.polyfit(scores, pixels, 1)
        assert slope * np.ptp(scores) > 200
        assert pixels == pytest.approx(start + slope * np.array(scores), abs=1)


def test_the_diagnostics_and_an_items_history_show_what_was_published(site, visit):
    updates, alerts = site.updates("drifting"), alerts_in(to_builtins(site.messages["drifting"]))
    page, last = visit(at(site.report, board="drifting")), updates[-1]
    expect(page.locator("#latest-alert")).to_contain_text(alerts[-1]["message"])
    page.get_by_role("link", name="Diagnostics").click()
    assert names_in(page, "#buckets li") == last["buckets"]["order"]
    assert plotted(page, "history", "Distortion") == [(u["events"], u["buckets"]["distortion"]) for u in updates]
    assert [x for x, _ in plotted(page, "history", "Alert")] == [alert["events"] for alert in alerts]
    page.check("#axis [value=time]")
    assert plotted(page, "history", "Distortion")[-1][0] == (1_700_000_000 + 3999) * 1000

    frontier = plotted(page, "frontier", "Frontier")
    assert frontier[0] == pytest.approx((0, last["median"]["risk"]))
    assert frontier[-1][1] == pytest.approx(0, abs=1e-9)
    [(dimension, distortion)] = plotted(page, "frontier", "Tiers")
    assert min(y for x, y in frontier if x <= dimension + 1e-9) <= distortion + 1e-9
    assert plotted(page, "frontier", "Buckets") == [(last["buckets"]["log10_dimension"], last["buckets"]["distortion"])]
    page.get_by_role("link", name="The leaderboard in buckets").click()
    assert names_in(page) == last["buckets"]["order"] != last["tiers"]["order"]

    name = alerts[-1]["items"][0]["item"]
    page.get_by_role("link", name=name).click()
    page.check("#item-axis [value=events]")
    past = [(u["events"], each) for u in updates for each in u["items"] if each["item"] == name]
    assert plotted(page, "ranks", "Rank") == [(x, each["rank"] if each["placed"] else None) for x, each in past]
    assert np.allclose(plotted(page, "scores", "Score"), [(x, each["score"]) for x, each in past], rtol=0, atol=0.06)
    for chart in ("scores", "ranks"):
        assert [x for x, _ in plotted(page, chart, "Alert")] == [alert["events"] for alert in alerts]
    expect(page.locator("#item-alerts")).to_contain_text(alerts[-1]["message"])


def test_the_matrix_is_in_median_order_with_buckets_outlined(report, visit):
    records = ladder("zyx", 30) + ladder("zxy", 20) + ladder("xzy", 10)
    page = visit(at(report(records, "buckets.epsilon=0.4", "drift.detector=none"), view="diagnostics"))
    [first, [second, last]] = names_in(page, "#buckets li")
    assert (first, {second, last}) == (["z"], {"x", "y"})
    point_at(page, 10, 10)
    expect(page.locator("#cell")).to_have_text(f"z over {last}: {'100.0' if last == 'y' else '83.3'}%, 60 comparisons")

    encoded = page.evaluate("document.getElementById('matrix').toDataURL()").partition(",")[2]
    image, cell = Image.open(io.BytesIO(base64.b64decode(encoded))), 46
    left, top = image.width - 2 - 3 * cell, 18
    (red, _, blue, _), (mirror_red, _, mirror_blue, _) = (
        image.getpixel((left + x * cell + 6, top + y * cell + 6)) for x, y in [(2, 0), (0, 2)]
    )
    assert blue > red + 50
    assert mirror_red > mirror_blue + 50
    # Along the last row, an outline starts at the second column, and none parts that from the third.
    assert [max(image.getpixel((left + x * cell - 1, top + 2 * cell + 6))[:3]) < 140 for x in (1, 2)] == [True, False]
    for key in ("ArrowDown", "ArrowRight", "ArrowRight"):
        page.press("#matrix", key)
    assert texts(page, "#cell bdi") == [second, last]


def test_movers_newcomers_provisional_and_starred_items_are_marked(site, report, visit):
    records = ladder("abcd", 200) + ladder("dabc", 189, weight=9) + ladder("dabce", 10) + ladder("ef", 1)
    page = visit(report(records, "recompute.every_events=200", "counts.min_pair_count=0", "drift.detector=none"))
    assert (names_in(page, ".provisional"), names_in(page, ".waiting")) == ([["e"]], [["f"]])
    assert texts(page, ".item .move") == ["▲3", "▼1", "▼1", "▼1", "new"]
    expect(page.get_by_role("img", name="up 3 places")).to_be_visible()
    expect(page.locator("#legend")).to_contain_text("since event 200")
    page.get_by_role("link", name="d", exact=True).click()
    expect(page.locator("#item-facts")).to_contain_text("was tier 4")

    page = visit(at(site.report, board="starred"))
    expect(page.locator("#notes")).to_contain_text("head to head")
    page.click(".item:has(.outranks) a")
    expect(page.locator("#item-notes")).to_have_text(
        f"It stands above {AWKWARD_NAMES[1]}, which has a higher score: head to head they are 550 to 450."
    )


def test_items_that_are_not_placed_stand_apart(report, visit):
    page = visit(report(CASES / "one_win_newcomer.csv", "tiers.count=1"))
    assert (names_in(page), names_in(page, ".waiting")) == ([["Alder", "Birch", "Cedar", "Dogwood"]], [["Newcomer"]])
    expect(page.locator("#notes")).to_contain_text("The number of tiers is capped")
    expect(page.locator("#apart")).to_contain_text("Not yet placedToo few independent comparisons")
    expect(page.locator("#apart :is(.place, .range, .level)")).to_have_count(0)
    page.click("#apart .item a")
    expect(page.locator("#item-facts")).to_contain_text("not yet placed")
    point_at(go(page, view="diagnostics"), 10, 10)
    expect(page.locator("#cell bdi")).to_have_text(["Alder", "Newcomer"])

    page = visit(report(CASES / "separate_groups.csv"))
    assert (names_in(page), names_in(page, ".group")) == ([], [["Alder", "Birch"], ["Maple", "Rowan"]])
    expect(page.locator("#apart")).to_contain_text("no order between them")
    expect(page.locator(".place, .range, .track")).to_have_count(0)
    point_at(go(page, view="diagnostics"), 10, 10)
    expect(page.locator("#cell")).to_have_text("Alder and Rowan: no comparisons link them")
    point_at(page, 10, 2 * 46 + 10)
    expect(page.locator("#cell")).to_contain_text("Maple over Rowan: ")


def test_records_are_counted_and_chances_are_the_librarys(either, visit):
    page = visit(at(either, board="ties", item="y"))
    rows = settled(page).locator("#rivals tbody tr").all()
    assert [row.locator(".who, .tally").all_text_contents() for row in rows] == [list("x7124"), list("z3300")]
    page.get_by_role("link", name="x", exact=True).click()
    expect(page.locator("#verdict")).to_contain_text("y has won 1, tied 2 and lost 4 against x.")

    met = next((each["winner"], each["loser"]) for each in LOGS["crowd"] if each["loser"] == "item-20")
    for board, pairs in {"starred": ["ca"], "ties": ["xz"], "crowd": [met, met[::-1], ("item-120", "item-90")]}.items():
        ranker = BucketRanker()
        ranker.learn_many(LOGS[board])
        for item, rival in pairs:
            chance = ranker.predict_proba_one({"a": item, "b": rival})["a"]
            go(page, board=board, view="compare", item=item, rival=rival)
            assert texts(page, ".odds b") == [f"{chance:.0%}", f"{1 - chance:.0%}"]
            drawn = page.locator("#verdict .wins").evaluate("bar => Number(bar.style.flexGrow)")
            assert drawn == pytest.approx(100 * chance, abs=1e-3)
    page.fill("#pick-rival", "AWA")
    page.press("#pick-rival", "Enter")
    expect(page.locator("#verdict")).to_contain_text("No chain of comparisons links these two")
    assert page.input_value("#pick-rival") == "away"
    expect(go(page, board="ties", item="nobody").locator("#item-name")).to_have_text(
        "There is no item nobody on this board."
    )


def test_a_side_advantage_and_the_voters_are_put_in_words(report, visit):
    sides = [{"a": a, "b": b, "outcome": outcome} for a, b in ("xy", "yx") for outcome in "aaab"] * 100
    records = [each | {"voter": f"v{n % 397}"} for n, each in enumerate(sides)]
    # Results that come in a fixed cycle look like strengths that move.
    flags = "estimate.side_advantage=true", "input.fields.voter=voter", "voters.damping=0"
    page = visit(report(records, *flags))
    expect(page.locator("#notes")).to_contain_text("between equal items, that side wins 75% of the time")
    expect(go(page, view="compare").locator("#verdict")).to_contain_text(re.compile("has 75% as side a.*25% as side b"))
    expect(go(page, view="diagnostics").locator("#voters")).to_contain_text("397 voters")
    assert texts(page, "#voters td.tally")[0] == "3"


def test_names_stay_text_and_downloads_are_the_tables(site, either, visit):
    page = visit(at(either, view="boards"))
    page.get_by_role("link", name=SPELLED[0]).click()
    assert [name for tier in names_in(page) for name in tier] == SPELLED
    expect(page.locator("#latest-alert")).to_contain_text(AWKWARD_NAMES[1])

    past, last = PastOrders(), site.messages[ODD_BOARD][-1]
    past.follow(site.messages[ODD_BOARD])
    for button, kind in {"CSV": "csv", "Markdown": "md", "Parquet": "parquet"}.items():
        name, table = saved(page, button)
        assert re.fullmatch(rf"leaderboard-[\w=-]+\.{kind}", name)
        assert table == encoded_table(kind, [past.with_movement(last)], ViewChoice())

    page.locator(".item a").nth(3).click()
    assert names_in(page, "#rivals") == [SPELLED[:3] + SPELLED[4:]]
    page.locator("#rivals tbody a").nth(3).click()
    page.reload()
    assert (names_in(page, "#contenders"), texts(page, "#name")) == ([SPELLED[3:5]], [" ".join(SPELLED)])
    point_at(go(page, board=ODD_BOARD, view="diagnostics"), 10, 10)
    expect(page.locator("#cell bdi")).to_have_text([SPELLED[0], SPELLED[-1]])
    assert page.evaluate("[window.broken, document.images.length, document.scripts.length]") == [None, 0, 3]


def test_a_long_list_is_paged_searched_and_sorted_and_back_retraces_it(site, either, visit):
    items = site.updates("crowd")[-1]["items"]
    placed = [each for each in items if each["placed"]]
    page, seen = visit(at(either, board="crowd")), []
    for press in ("Next", "Next", "First"):
        seen += [name for [name] in names_in(page, ".item")]
        page.get_by_role("link", name=press).click()
    assert (seen[: len(placed)], len(set(seen)), len(seen)) == (
        [each["item"] for each in placed],
        len(items),
        len(items),
    )

    settled(page).get_by_role("link", name="Comparisons").press("Enter")
    busiest = [[each["item"]] for each in sorted(placed, key=lambda each: -each["comparisons"])]
    assert names_in(page, ".item") == busiest[:100]
    assert page.evaluate("document.activeElement.parentElement.ariaSort") == "descending"
    page.locator("#find-item").press_sequentially("M-22")
    found = [each for each in busiest if "m-22" in each[0]]
    expect(page.locator("#tiers bdi")).to_have_text([name for [name] in found])
    page.locator(".item a").first.press("Enter")
    expect(page.locator("#item-name")).to_be_focused()
    assert page.title().startswith(f"{found[0][0]} · crowd")
    page.go_back()
    assert (names_in(page, "#tiers .item"), page.input_value("#find-item")) == (found, "M-22")
    page.go_back()
    assert (names_in(page, ".item"), page.input_value("#find-item")) == (busiest[:100], "")
    page.go_forward()
    assert names_in(page, "#tiers .item") == found

    page = go(page, board="crowd", view="diagnostics")
    page.click("#matrix", position={"x": page.locator("#matrix").bounding_box()["width"] - 4, "y": 19})
    point_at(page, 5, 3)
    expect(page.locator("#cell bdi")).to_have_text([seen[0], seen[-1]])
    page.click("#zoom-out")
    expect(page.locator("#zoom-out")).to_be_hidden()


def test_a_report_says_what_it_leaves_out_and_still_has_every_item(site, visit, tmp_path, monkeypatch):
    for limit, value in {"BOARDS": 1, "PAIRS": 100, "ITEM_POINTS": 100, "PARQUET_ROWS": 100}.items():
        monkeypatch.setattr(report_module, f"MOST_{limit}", value)
    monkeypatch.setattr(diagnostics_module, "MOST_CELLS_A_SIDE", 10)
    write_report(path := tmp_path / "report.html", site.store)
    items = [each["item"] for each in site.updates("crowd")[-1]["items"] if each["placed"]]
    page = visit(at(path.as_uri(), board="crowd", find=items[-1]))
    assert [items[-1]] in names_in(page, ".item")
    assert saved(page, "CSV")[1].count(b"\n") == 233
    page.get_by_role("button", name="Parquet").click()
    expect(page.locator("#download-note")).to_contain_text("no Parquet file")
    for item, is_cut in {items[0]: False, items[-1]: True}.items():
        go(page, board="crowd", item=item)
        notes = texts(page, "#history-note, #rivals-note")
        assert (["To stay small" in note for note in notes], page.is_visible("#scores")) == ([is_cut] * 2, not is_cut)
    go(page, board="crowd", view="compare", item=items[-1], rival=items[-2])
    expect(page.locator("#verdict")).to_contain_text("To stay small")
    assert len(names_in(go(page, view="boards"), "#boards tbody tr")) == len(LOGS)
    assert texts(page, "#boards tbody a") == ["crowd"]
    page.evaluate("location.hash = 'board=ties'")
    expect(page.locator("#notice")).to_contain_text("only the 1 with the most events")


def test_every_view_fits_a_phone_and_colours_follow_the_theme(site, visit):
    page = visit(site.report, 320)
    for view in ({"view": "boards"}, {}, {"item": "a" * 500}, {"view": "compare"}, {"view": "diagnostics"}):
        for board in ("W" * 500, "crowd"):
            assert go(page, board=board, **view).evaluate("document.documentElement.scrollWidth") <= 320

    def brightness():
        ink = page.evaluate("Chart.getChart('history').options.plugins.legend.labels.color")
        return max(Image.open(io.BytesIO(page.screenshot())).getpixel((1, 1))[:3]), int(ink[1:3], 16)

    paper, ink = brightness()
    assert paper > 200 > 60 > ink
    page.emulate_media(color_scheme="dark")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    paper, ink = brightness()
    page.emulate_media(color_scheme="light")
    assert paper < 60 < 200 < ink


def test_the_live_page_follows_the_service_and_says_when_it_is_gone(visit):
    with serving() as service:
        service.observer.tick("standby")
        page = visit(service.url)
        expect(page.locator("#notice")).to_contain_text("stands by")
        service.feed(ladder("abc"))
        expect(page.locator(".item bdi")).to_have_text(list("abc"))
        expect(page.locator("#status")).to_have_text("Live")
        expect(page.locator("#rejected")).to_be_hidden()
        service.feed(ladder("cba", 30))
        service.observer.counted(0, {"json": 3}, {})
        expect(page.locator(".item bdi")).to_have_text(list("cba"))
        expect(page.locator("#rejected")).to_contain_text("The main cause is 'json' (3)")
    expect(page.locator("#status")).to_have_text("Disconnected")
    with serving(port=service.port) as service:
        service.feed(ladder("xy"))
        expect(page.locator(".item bdi")).to_have_text(list("xy"))
        expect(page.locator("#status")).to_have_text("Live")


def test_a_refresh_keeps_the_focus_on_its_item_and_the_list_where_it_was_scrolled(service, visit):
    names = [f"item-{index}" for index in range(50)]
    service.feed(ladder(names, 30))
    page = visit(service.url)
    (link := page.get_by_role("link", name="item-48")).focus()
    scrolled = page.evaluate("scrollY")
    service.feed(ladder([*names[:48], names[49], names[48]], 70))
    expect(page.locator(".item bdi").last).to_have_text("item-48")
    expect(link).to_be_focused()
    assert page.evaluate("scrollY") == pytest.approx(scrolled, abs=100)
    assert scrolled > 200


def test_many_boards_open_on_an_overview_where_any_can_be_found(service, visit):
    [update] = service.feed(ladder("xy", board="zebra"))
    service.observer.store.record(replace(update, board=f"b{n}", events=11 + n) for n in range(5000))
    page = visit(service.url)
    assert names_in(page, "#boards tbody .who > a") == [[f"b{n}"] for n in range(4999, 4899, -1)]
    page.fill("#find-board", "ZEB")
    expect(page.locator("#boards td.leaders")).to_have_text(["x, y"])
    page.get_by_role("link", name="zebra").click()
    expect(page.locator(".item bdi")).to_have_text(list("xy"))
    page.evaluate("location.hash = 'board=gone'")
    expect(page.locator("#notice")).to_have_text("There is no board gone here.")


def test_a_restored_board_is_not_said_to_have_placed_nothing(service, visit):
    feed(service.engine, ladder("ab", 40, board="x") + ladder("cd", 30, board="y"))
    service.observer.restored(service.engine.views)
    page = visit(at(service.url, view="boards"))
    expect(page.locator("#boards td.leaders")).to_have_text(["open it to see"] * 2)
    page.get_by_role("link", name="y", exact=True).click()
    expect(page.locator(".item bdi")).to_have_text(list("cd"))


def test_hidden_items_are_not_taken_for_missing_counts(visit, report):
    page = visit(at(report(votes(50, items=2), "items.hidden=item-1"), board="default", item="item-0"))
    expect(page.locator("#rivals")).to_have_text("No rival is listed.")
    page = visit(report(votes(50, items=2), "items.hidden=item-0,item-1"))
    expect(page.locator("#tiers")).to_have_text("Every item is hidden or inactive.")


def test_an_items_rank_is_shown_across_categories_and_rejected_records_have_a_banner(visit, report):
    odd = "<b>x</b>/y"
    log = votes(900, noise=1, language="en") + reversed_votes(votes(300, items=5, noise=1, language=odd))
    strangers = [{"winner": "new", "loser": "item-0"}] * 400
    page = visit(report(log + strangers, "boards.split_by=language", "limits.items_per_board=6"))
    expect(page.locator("#rejected")).to_contain_text("25% of the records were rejected. The results leave out 400")
    expect(page.locator("#rejected")).to_contain_text("raise limits.items_per_board")
    expect(page.locator("#across thead a")).to_have_text(["overall", "en", odd])
    expect(page.locator("#across tbody tr").first.locator("th, td")).to_have_text(["item-0", "1", "1", "5"])
    expect(page.locator("#across tbody tr").last.locator("th, td")).to_have_text(["item-5", "6", "6", "–"])
    page.locator("#across thead a").last.click()
    expect(page.locator("#name")).to_have_text(f"default/language={odd}")
    expect(page.locator("#across tbody tr").first.locator("th, td")).to_have_text(["item-4", "5", "5", "1"])
    page.locator("#across tbody a").first.click()
    expect(page.locator("#item-notes a")).to_have_text(["overall: 5", "language=en: 5", f"language={odd}: 1"])
    expect(page.locator("#rejected")).to_be_visible()
