"""The status page in a real browser. tests/kafka/test_status_page.py runs it on live workers."""

import re
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

from stopcert.core.entries import DeadLetters
from stopcert.service.web.page import Wanted, page_headers, render
from tests.histories import POSITIVES
from tests.rows import AWKWARD, board_of, reviewed, row
from tests.unit.service.page import matters

HOME = "http://127.0.0.1/behind/a/proxy/"


def visit(page, board):
    """The browser's requests are answered here, and never sent."""

    def answer(route):
        wanted = Wanted.from_query(dict(parse_qsl(urlsplit(route.request.url).query)))
        route.fulfill(body=render(board, wanted), headers=page_headers())

    page.route("**", answer)
    page.goto(HOME)


def card(page, name):
    return page.locator("article", has=page.locator(f"h2 bdi:text-is('{name}')"))


def test_each_kind_of_matter_is_told_apart_and_updates_keep_focus_and_selection(page):
    histories = {
        "advised": reviewed(28, rule="pet"),
        "b-closed": matters.closed(matters.certified()),
        "certified": matters.certified(),
        "cutoff": reviewed(0, ranking_digest="R", positive_ranks=list(range(100, 3001, 100))),
        "reviewing": matters.reviewing(7),
        "unsampled": reviewed(3, sample=False),
        "withdrawn": matters.withdrawn(),
    }
    visit(page, board := board_of(histories))

    assert page.locator("h2 bdi").all_inner_texts() == [*sorted(histories.keys() - {"b-closed"}), "b-closed"]
    certificates = page.locator("article", has=page.locator(".certificate")).locator("h2 bdi")
    assert certificates.all_inner_texts() == ["certified", "cutoff", "b-closed"]
    for name in ("certified", "b-closed"):
        event = histories[name].events[-1]
        for text in (event.id, event.data.claim, "may stop at document 280"):
            expect(card(page, name)).to_contain_text(text)
    bound = histories["reviewing"].standing.watchable_bound
    for name, text in {
        "advised": "Advice, not a certificate",
        "cutoff": "cut the ranking at document 2,800",
        "reviewing": f"With 95% confidence, recall so far is at least {bound * 100:g}%",
        "unsampled": "unknown until a sample is registered",
    }.items():
        expect(card(page, name)).to_contain_text(text)
    expect(card(page, "certified")).not_to_contain_text("recall so far")

    # Seven of 30 positives, found over the whole width of the axes.
    moving = card(page, "reviewing")
    assert moving.locator("progress").evaluate("bar => bar.position") == 7 / 28
    assert moving.locator("svg text").all_text_contents() == ["28 required", "found", "0", "documents reviewed", "70"]
    curve, axes = (moving.locator(part).evaluate("e => e.getBBox().width") for part in (".curve", ".axis"))
    rise, full = (moving.locator(part).evaluate("e => e.getBBox().height") for part in (".curve", ".axis"))
    assert (curve, rise / full) == (axes, pytest.approx(7 / 30, abs=0.01))

    # The focused matter changes, the text around the selection changes, and matters come and go above them.
    moving.get_by_role("link").focus()
    moving.get_by_text("Documents reviewed: 70").evaluate(
        "e => getSelection().setBaseAndExtent(e.firstChild, 23, e.firstChild, 31)"
    )
    histories["reviewing"].code([*POSITIVES[:8], *matters.IDS])
    histories["reviewing"].fold(DeadLetters("m", "topic", 0, [1]))
    board.take(0, b"reviewing", row(histories["reviewing"], "reviewing"))
    board.take(0, b"audit", row(matters.audited(), "audit"))
    board.take(0, b"cutoff", None)
    expect(moving).to_contain_text("Documents reviewed: 471 of 1,000")
    assert page.evaluate("[document.activeElement.textContent, `${getSelection()}`]") == ["reviewing", "of 1,000"]
    edited = page.locator("main").inner_html()
    page.reload()
    assert edited == page.locator("main").inner_html()

    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.get_by_role("link", name="Withdrawn 1").click()
    expect(page.locator("h2 bdi")).to_have_text(["withdrawn"])
    page.get_by_role("link", name="All ways to a certificate").click()
    expect(page.locator("#ways")).to_be_in_viewport()
    assert (page.url, page.evaluate("document.documentElement.scrollWidth")) == (f"{HOME}?matter=withdrawn#ways", 360)


def test_many_matters_are_paged_and_searched_with_the_box_in_step_and_ids_as_text(page):
    many = dict.fromkeys((f"m{number}" for number in range(60)), reviewed(0, sample=False))
    visit(page, board_of(many | {AWKWARD: reviewed(28, sample_id=AWKWARD)}))
    names, box, shown = page.locator("h2 bdi"), page.get_by_role("searchbox"), AWKWARD.replace("\n", r"\x0a")
    seen = names.all_text_contents()
    page.get_by_role("link", name="Next").click()
    expect(page.get_by_text("Page 2 of 2")).to_be_visible()
    assert seen + names.all_text_contents() == [shown, *many]

    def in_step(typed, expected):
        expect(names).to_have_text(expected)
        expect(box).to_have_value(typed)

    box.press_sequentially("M59")
    in_step("M59", ["m59"])
    page.go_back()
    in_step("", list(many)[49:])
    page.go_forward()
    in_step("M59", ["m59"])
    box.press("Escape")
    in_step("", seen)

    box.fill(typed := AWKWARD[:44].upper())
    box.press("Enter")
    in_step(typed, [shown])
    names.click()
    expect(page.get_by_role("heading", name="History")).to_be_visible()
    expect(page).to_have_url(re.compile(re.escape(f"{HOME}?matter=%3Cimg")))
    in_step("", [shown])
    assert (page.title(), page.locator("img").count()) == (f"{shown} - stopcert", 0)
    page.go_back()
    in_step(typed, [shown])
