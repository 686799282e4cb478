"""What the status page says of each kind of matter, in a real browser. tests/kafka/test_status_page.py runs it live."""

import re
from datetime import datetime
from urllib.parse import parse_qsl, urlsplit

import pytest
from playwright.sync_api import expect

from stopcert.core.entries import Close, DeadLetters
from stopcert.service.web.page import Wanted, page_headers, render
from stopcert.wire.times import to_micros
from tests.histories import POSITIVES
from tests.rows import AWKWARD, board_of, reviewed


def visit(page, board):
    """The browser's requests are answered here, and never sent."""

    def answer(route):
        wanted = Wanted.from_query(dict(parse_qsl(urlsplit(route.request.url).query)))
        route.fulfill(body=render(board, wanted), headers=page_headers())

    page.route("**", answer)
    page.goto("http://127.0.0.1/behind/a/proxy/")


def test_each_kind_of_matter_is_told_apart(page):
    withdrawn, advised, closed, troubled = reviewed(28), reviewed(28), reviewed(28), reviewed(7)
    for history in (withdrawn, advised):
        history.code(POSITIVES[:1], "cleared")
    advised.code(POSITIVES[:1])
    closed.fold(Close("m", 1))
    troubled.fold(DeadLetters("m", "topic", 0, [1, 2, 3]))
    histories = {
        "advised": advised,
        "b-closed": closed,
        "certified": reviewed(30),
        "cutoff": reviewed(0, ranking_digest="R", positive_ranks=list(range(100, 3001, 100))),
        "new": reviewed(0),
        "troubled": troubled,
        "unsampled": reviewed(3, sample=False),
        "withdrawn": withdrawn,
    }
    visit(page, board_of(histories))

    def card(name):
        return page.locator("article", has=page.locator(f"h2 bdi:text-is('{name}')"))

    assert page.locator("h2 bdi").all_inner_texts() == [*sorted(histories.keys() - {"b-closed"}), "b-closed"]
    certificates = page.locator("article", has=page.locator(".certificate")).locator("h2 bdi")
    assert certificates.all_inner_texts() == ["certified", "cutoff", "b-closed"]
    for name in ("certified", "b-closed"):
        event = histories[name].events[-1]
        for text in (event.id, event.data.claim, "may stop at document 280"):
            expect(card(name)).to_contain_text(text)
    for name, text in {
        "advised": "Advice, not a certificate",
        "cutoff": "cut the ranking at document 2,800",
        "new": "0 positives found, 28 required",
        "troubled": "3 records of this matter could not be read.",
        "unsampled": "unknown until a sample is registered",
        "withdrawn": "Certificates withdrawn: 1.",
    }.items():
        expect(card(name)).to_contain_text(text)
    bound = troubled.standing.watchable_bound
    expect(card("troubled")).to_contain_text(f"With 95% confidence, recall so far is at least {bound * 100:g}%")
    expect(card("certified")).not_to_contain_text("recall so far")
    assert card("troubled").locator("progress").evaluate("bar => bar.position") == 7 / 28

    # Seven of 30 positives, found over the whole width of the axes.
    curve, axes = (card("troubled").locator(part).evaluate("e => e.getBBox().width") for part in (".curve", ".axis"))
    rise, full = (card("troubled").locator(part).evaluate("e => e.getBBox().height") for part in (".curve", ".axis"))
    assert (curve, rise / full) == (axes, pytest.approx(7 / 30, abs=0.01))
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_many_matters_are_paged_searched_and_filtered_with_ids_as_text(page):
    plain = reviewed(1)
    many = {f"m{number:03}": plain for number in range(120)}
    visit(page, board_of(many | {AWKWARD: reviewed(28, sample_id=AWKWARD), "z\u202eevil\0": plain}))
    names, seen = page.locator("h2 bdi"), []
    for number in (1, 2, 3):
        expect(page.get_by_text(f"Page {number} of 3")).to_be_visible()
        seen += names.all_text_contents()
        if number < 3:
            page.get_by_text("Next").click()
    shown = AWKWARD.replace("\n", r"\n")
    assert seen == [shown, *many, r"z\u202eevil\x00"]

    page.get_by_role("link", name="Certified 1").click()
    expect(names).to_have_text([shown])
    page.get_by_role("searchbox").fill(typed := AWKWARD[:45].upper())
    page.keyboard.press("Enter")
    page.wait_for_url(re.compile("q="))
    page.get_by_role("link", name="All 1", exact=True).click()
    expect(page).not_to_have_url(re.compile("state="))
    expect(names).to_have_text([shown])
    assert (page.get_by_role("searchbox").input_value(), page.locator("img").count()) == (typed.strip(), 0)
    assert page.title() == "stopcert"


@pytest.mark.parametrize("query", [{"page": "0"}, {"page": "x"}, {"page": "9" * 5000}, {"page": "7"}, {"state": "?"}])
def test_a_mangled_address_shows_the_matters_anyway(query):
    assert "<bdi>acme</bdi>" in render(board_of({"acme": reviewed(1)}), Wanted.from_query(query))


@pytest.mark.parametrize(
    ("time", "shown"),
    [("2026-03-01T09:30:00+01:00", "2026-03-01 08:30 UTC"), ("0001-01-01T00:00:00+01:00", "before year 1")],
)
def test_any_time_that_a_decision_may_carry_can_be_shown(time, shown):
    history = reviewed(1)
    history.matter.last_decision_time = to_micros(datetime.fromisoformat(time))
    assert f"Last decision {shown}" in render(board_of({"acme": history}), Wanted())


def test_no_matters_is_said_only_when_it_is_known():
    assert "No matters yet" in render(board_of({}), Wanted())
    unread = render(None, Wanted())
    assert "has not read the standings" in unread
    assert "No matters yet" not in unread
