"""The page's two lists, live and in a report, in Chromium."""

from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from streamer import BucketRanker
from streamer.web.report import write_report
from tests.support.current_lists import current_score, fallen_leader, with_current
from tests.support.web import ladder, serving
from tests.web.test_page import at, go, names_in, plotted, saved, settled, texts

pytestmark = pytest.mark.browser

NAMES = [f"n{number:03}" for number in range(130)]
TODAY = NAMES[:0:-1]
"""The all-time leader is idle, and the rest are in reverse."""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """`default` is steady at event 40 and moving from 80 on. Its category has current ratings that do not lead."""
    flags = "estimate.model=steady", "recompute.every_events=40", "drift.detector=none", "limits.ranking_length=200"
    with serving(*flags, "boards.split_by=kind") as service:
        service.feed(ladder("xy", 40, board="steady"))
        mains = service.feed(ladder(NAMES, 40, kind="k"))[:1]
        for order in (NAMES, TODAY):
            main, category = service.feed(ladder(NAMES, 39, kind="k") + ladder([NAMES[-1], "newcomer"], 1, kind="k"))
            mains.append(main)
            updates = [with_current(main, order, side_advantage=61), with_current(category, order, leads=False)]
            service.observer.published(updates, service.engine.views)
        folder = tmp_path_factory.mktemp("views")
        write_report(folder / "report.html", service.observer.store)
        write_report(folder / "all-time.html", service.observer.store, "all-time")
        yield SimpleNamespace(live=service.url, report=(folder / "report.html").as_uri(), folder=folder, updates=mains)


@pytest.fixture(params=["report", "live"])
def either(request, site):
    return getattr(site, request.param)


def listed(page):
    return [name for [name] in names_in(page, "#tiers .item")]


def switch(page, title):
    page.locator("#list-switch").get_by_role("link", name=title).click()
    return settled(page)


def test_the_list_of_today_comes_first_and_paging_search_and_downloads_follow_the_switch(either, visit):
    page = visit(either)
    assert listed(page) == TODAY[:100]
    assert texts(page, ".item .score")[:3] == [f"{current_score(place):.0f}" for place in (1, 2, 3)]
    assert (texts(page, ".item .level")[:3], texts(page, ".item .place")[:3]) == (list("112"), list("123"))
    assert (texts(page, ".item .move")[0], page.locator(".range").count()) == ("▲128", 0)
    assert texts(page, "#list-switch [aria-current]") == ["Current ratings"]
    expect(page.locator("#list-caption")).to_contain_text("Left off: 1 item as long idle, and 1 item as not yet placed")
    expect(page.locator("#notes")).to_contain_text("about 61 points")
    today = {kind: saved(page, kind)[1] for kind in ("Markdown", "CSV")}
    assert (today["Markdown"].startswith(b"Current ratings"), NAMES[0].encode() in today["Markdown"]) == (True, False)
    page.get_by_role("link", name="Next").click()
    assert listed(page) == TODAY[100:]
    assert (names_in(page, ".waiting"), names_in(page, ".idle")) == ([["newcomer"]], [NAMES[:1]])

    assert listed(switch(page, "All-time list")) == NAMES[:100]
    assert (page.url.endswith("list=all-time"), texts(page, ".item .move")[0]) == (True, "–")
    assert "61 points" not in page.text_content("#notes")
    assert saved(page, "Markdown")[1].startswith(b"This is the all-time list")
    assert saved(page, "CSV")[1] == today["CSV"]
    page.reload()
    settled(page).fill("#find-item", "n00")
    expect(page.locator("#tiers bdi")).to_have_text(NAMES[:10])
    assert listed(switch(page, "Current ratings")) == NAMES[9:0:-1]
    page.go_back()
    assert listed(page) == NAMES[:10]


def test_an_items_panel_history_and_rivals_follow_the_list_which_links_keep(site, either, visit):
    page = settled(visit(at(either, board="default", item=TODAY[0])))
    expect(page.locator("#item-facts")).to_contain_text(f"Rank1Tier1Score{current_score(1):.0f}")
    assert plotted(page, "ranks", "Rank") == [(40, 130), (80, 130), (120, 1)]
    assert plotted(page, "scores", "Score")[1:] == [(80, current_score(130)), (120, current_score(1))]
    assert names_in(page, "#rivals")[0][:2] == TODAY[1:3]
    assert texts(page, "#rivals td.place")[:2] == ["2", "3"]

    switch(page, "All-time list")
    ranks = [(each.events, each.median.order.index(TODAY[0]) + 1) for each in site.updates]
    assert plotted(page, "ranks", "Rank") == ranks
    page.locator("#rivals tbody a").first.click()
    assert names_in(page, "#contenders") == [[TODAY[0], NAMES[0]]]
    assert texts(page, "#contenders td.place")[1] == "1"
    expect(page.locator("#verdict")).to_contain_text("The chance comes from the all-time list")
    page.get_by_role("link", name="Ranking").click()
    assert listed(page) == NAMES[:100]

    go(page, board="default", item=NAMES[0])
    expect(page.locator("#item-facts")).to_contain_text("long idle")
    assert plotted(page, "ranks", "Rank") == [(40, 1), (80, 1), (120, None)]


def test_diagnostics_and_buckets_are_of_the_all_time_list(either, visit):
    page = settled(visit(at(either, board="default", view="diagnostics", list="current")))
    assert texts(page, "#lists") == ["The diagnostics are of the all-time list."]
    page.get_by_role("link", name="The leaderboard in buckets").click()
    assert (listed(page), texts(page, "#tiers th.level")) == (NAMES[:100], ["Bucket"])


def test_categories_and_the_overview_show_each_boards_own_list(either, visit):
    def ranks_of_first():
        return settled(page).locator("#across tbody tr").first.locator("td").all_text_contents()

    page = visit(at(either, board="default", find="n001"))
    assert ranks_of_first() == ["129", "2"]
    assert ["current" in each for each in texts(page, "#across thead th")] == [False, True, False]
    switch(page, "Current ratings")
    assert ranks_of_first() == ["129", "129"]

    go(page, board="default/kind=k")
    assert (listed(page), texts(page, "#list-switch [aria-current]")) == (NAMES[:100], ["All-time list"])
    today, always = f"current: {', '.join(TODAY[:3])}", ", ".join(NAMES[:3])
    assert texts(go(page, view="boards"), "td.leaders") == [today, always, "x, y"]
    assert texts(switch(page, "Current ratings"), "td.leaders") == [today, today, "x, y"]
    page.get_by_role("link", name="steady").click()
    assert listed(page) == ["x", "y"]
    expect(page.locator("#lists")).to_contain_text("This board has one list")
    expect(go(page, board="steady").locator("#lists")).to_be_hidden()


def test_the_commands_view_holds_until_the_address_has_one_and_the_switch_fits_a_phone(site, visit):
    page = visit(at((site.folder / "all-time.html").as_uri(), list="nonsense"), 320)
    assert listed(page) == NAMES[:100]
    assert listed(switch(page, "Current ratings")) == TODAY[:100]
    assert page.evaluate("document.documentElement.scrollWidth") <= 320


def test_chances_are_the_librarys_and_come_from_the_current_ratings_in_either_list(service, visit, tmp_path):
    service.feed(fallen_leader())
    write_report(tmp_path / "report.html", service.observer.store)
    ranker = BucketRanker()
    ranker.learn_many(fallen_leader())
    chance = ranker.predict_proba_one({"a": "item-0", "b": "item-4"})["a"]
    assert chance < 0.5
    for url in (service.url, (tmp_path / "report.html").as_uri()):
        page = visit(at(url, board="default", view="compare", item="item-0", rival="item-4"))
        for title in ("All-time list", "Current ratings"):
            drawn = switch(settled(page), title).locator("#verdict .wins").evaluate("bar => Number(bar.style.flexGrow)")
            assert drawn == pytest.approx(100 * chance, abs=1e-3)
            assert "The chance comes from the current ratings" in page.text_content("#verdict")
