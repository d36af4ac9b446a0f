"""The live page and the report, in Chromium."""

import base64
import io

import pytest
from PIL import Image
from playwright.sync_api import expect

from streamer.web.routes import BOARDS_IN_PICKER
from tests.support.helpers import alerts_in, reversed_votes, set_flags, timed, updates_in, votes
from tests.support.web import AWKWARD_NAMES, ladder, serving

pytestmark = pytest.mark.browser


@pytest.fixture
def report(cli, log_file, tmp_path):
    """Replays records, and gives the report's address and the messages."""

    def write(records, *flags):
        path = tmp_path / "report.html"
        result = cli("replay", log_file(records), "--json", "--report", path, *set_flags(*flags))
        assert result.status == 0
        return path.as_uri(), result.messages

    return write


def groups_on(page):
    expect(page.locator("#view")).to_be_visible()
    return page.locator(".tier").evaluate_all(
        "tiers => tiers.map(tier => [...tier.querySelectorAll('bdi')].map(name => name.textContent))"
    )


def plotted(page, chart, label):
    script = "([id, label]) => Chart.getChart(id).data.datasets.find(each => each.label === label).data"
    return [(point["x"], point["y"]) for point in page.evaluate(script, [chart, label])]


def matrix_image(page):
    encoded = page.evaluate("document.getElementById('matrix').toDataURL()").partition(",")[2]
    return Image.open(io.BytesIO(base64.b64decode(encoded)))


def point_at(page, right, down):
    """Hovers this many pixels in from the matrix's right edge, and down from the top of its cells."""
    page.hover("#matrix", position={"x": page.locator("#matrix").bounding_box()["width"] - right, "y": 18 + down})


def test_a_report_shows_what_was_published(report, visit):
    url, messages = report(timed(votes(3000, items=10) + reversed_votes(votes(1234, items=10, seed=1))))
    updates, alerts = updates_in(messages), alerts_in(messages)
    page, last = visit(url), updates[-1]
    assert groups_on(page) == last["tiers"]["order"]
    page.check("#grouping [value=buckets]")
    assert groups_on(page) == last["buckets"]["order"] != last["tiers"]["order"]

    assert plotted(page, "history", "Distortion") == [(u["events"], u["buckets"]["distortion"]) for u in updates]
    assert [x for x, _ in plotted(page, "history", "Alert")] == [alert["events"] for alert in alerts] != []
    expect(page.locator("#latest-alert")).to_contain_text(alerts[-1]["message"])
    page.check("#axis [value=time]")
    assert plotted(page, "history", "Distortion")[-1][0] == (1_700_000_000 + 4233) * 1000

    frontier = plotted(page, "frontier", "Frontier")
    assert frontier[0] == pytest.approx((0, last["median"]["risk"]))
    assert frontier[-1][1] == pytest.approx(0, abs=1e-9)
    [(dimension, distortion)] = plotted(page, "frontier", "Tiers")
    assert min(y for x, y in frontier if x <= dimension + 1e-9) <= distortion + 1e-9
    assert plotted(page, "frontier", "Buckets") == [(last["buckets"]["log10_dimension"], last["buckets"]["distortion"])]


def test_the_matrix_is_in_median_order_with_buckets_outlined(report, visit):
    records = ladder("zyx", 30) + ladder("zxy", 20) + ladder("xzy", 10)
    url, messages = report(records, "buckets.epsilon=0.4", "drift.detector=none")
    assert updates_in(messages)[-1]["buckets"]["order"] in ([["z"], ["x", "y"]], [["z"], ["y", "x"]])
    page = visit(url)
    last = groups_on(page)[-1][-1]
    point_at(page, 10, 10)
    expect(page.locator("#cell")).to_have_text(f"z over {last}: {'100.0' if last == 'y' else '83.3'}%, 60 comparisons")

    image, cell = matrix_image(page), 46
    left, top = image.width - 2 - 3 * cell, 18
    (red, _, blue, _), (mirror_red, _, mirror_blue, _) = (
        image.getpixel((left + x * cell + 6, top + y * cell + 6)) for x, y in [(2, 0), (0, 2)]
    )
    assert blue > red + 50
    assert mirror_red > mirror_blue + 50
    # Along the last row, an outline starts at the second column, and none parts that from the third.
    assert [max(image.getpixel((left + x * cell, top + 2 * cell + 6))[:3]) < 140 for x in (1, 2)] == [True, False]


def test_movers_newcomers_and_provisional_items_are_marked(report, visit):
    records = ladder("abcd", 200) + ladder("dabc", 200, weight=9)[:-1] + ladder("dabce", 1)
    url, messages = report(records, "recompute.every_events=200", "counts.min_pair_count=0", "drift.detector=none")
    page = visit(url)
    expect(page.locator(".move")).to_have_text(["▲3", "▼1", "▼1", "▼1", "new"])
    expect(page.locator("#legend")).to_contain_text("since event 200")
    provisional = [each["item"] for each in updates_in(messages)[-1]["items"] if each["provisional"]]
    assert page.locator(".provisional bdi").all_text_contents() == provisional == ["e"]
    page.get_by_role("button", name="▲3").click()
    expect(page.locator("#chosen")).to_contain_text("d: place 1, was 4.")


@pytest.mark.parametrize("live", [False, True])
def test_names_stay_text(report, visit, service, live):
    board = " ".join(AWKWARD_NAMES)
    records = ladder(AWKWARD_NAMES, 300, board=board) + ladder(AWKWARD_NAMES[::-1], 100, board=board)
    records += ladder("ab", 10) + ladder("cd", 10)
    service.feed(records)
    page = visit(service.url if live else report(records)[0])
    spelled = [name.replace("\n", "\\u000a").replace("\x1b", "\\u001b") for name in AWKWARD_NAMES]
    assert [name for group in groups_on(page) for name in group] == spelled
    page.locator(".item").first.click()
    expect(page.locator("#chosen bdi")).to_have_text(spelled[0])
    point_at(page, 10, 10)
    expect(page.locator("#cell bdi")).to_have_text([spelled[0], spelled[-1]])
    expect(page.locator("#latest-alert")).to_contain_text(AWKWARD_NAMES[1])

    page.select_option("#board", "default")
    expect(page.locator("#groups")).to_contain_text("2 groups of items never met")
    page.select_option("#board", board)
    expect(page.locator("#name")).to_have_text(" ".join(spelled))
    page.reload()
    expect(page.locator("#name")).to_have_text(" ".join(spelled))
    assert page.evaluate("[window.broken, document.images.length, document.scripts.length]") == [None, 0, 3]


def test_300_items_can_be_searched_and_zoomed_on_any_screen(report, visit):
    url, messages = report(votes(20_000, items=300, noise=40), "recompute.every_events=10000")
    order = updates_in(messages)[-1]["median"]["order"]
    for width in (1280, 360):
        page = visit(url, width)
        expect(page.locator("#view")).to_be_visible()
        while page.locator(".more").count():
            page.locator(".more").first.click()
        assert [name for group in groups_on(page) for name in group] == order
        page.fill("#find-item", "ITEM-299")
        assert groups_on(page) == [["item-299"]]
        page.click("#matrix", position={"x": page.locator("#matrix").bounding_box()["width"] - 4, "y": 19})
        point_at(page, 5, 3)
        expect(page.locator("#cell bdi")).to_have_text([order[0], order[-1]])
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.click("#zoom-out")
        expect(page.locator("#zoom-out")).to_be_hidden()


def test_long_names_fit_a_phone_and_colours_follow_the_theme(report, visit):
    names = [letter * 500 for letter in "abc"]
    page = visit(report(ladder(names, board="W" * 500) + ladder("ab", 5))[0], 320)
    assert groups_on(page)
    page.locator(".item").first.click()
    assert page.evaluate("document.documentElement.scrollWidth") <= 320

    def brightness():
        ink = page.evaluate("Chart.getChart('history').options.plugins.legend.labels.color")
        return max(Image.open(io.BytesIO(page.screenshot())).getpixel((1, 1))[:3]), int(ink[1:3], 16)

    paper, ink = brightness()
    assert paper > 200 > 60 > ink
    page.emulate_media(color_scheme="dark")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    paper, ink = brightness()
    assert paper < 60 < 200 < ink


def test_the_live_page_follows_the_service_and_says_when_it_is_gone(visit):
    with serving() as service:
        service.observer.tick("standby")
        page = visit(service.url)
        expect(page.locator("#notice")).to_contain_text("stands by")
        service.feed(ladder("abc"))
        expect(page.locator(".item bdi")).to_have_text(list("abc"))
        expect(page.locator("#status")).to_have_text("Live")
        service.feed(ladder("cba", 30))
        expect(page.locator(".item bdi")).to_have_text(list("cba"))
    expect(page.locator("#status")).to_have_text("Disconnected")
    with serving(port=service.port) as service:
        service.feed(ladder("xy"))
        expect(page.locator(".item bdi")).to_have_text(list("xy"))
        expect(page.locator("#status")).to_have_text("Live")


def test_any_of_many_boards_can_be_found(service, visit):
    service.feed([event for board in range(BOARDS_IN_PICKER + 5) for event in ladder("ab", board=f"b{board}")])
    service.feed(ladder("xy", board="zebra"))
    page = visit(f"{service.url}#board=gone")
    expect(page.locator("#notice")).to_have_text("There is no board gone here.")
    expect(page.locator("option", has_text="zebra")).to_have_count(0)
    page.fill("#find-board", "zeb")
    page.select_option("#board", "zebra")
    expect(page.locator(".item bdi")).to_have_text(list("xy"))
