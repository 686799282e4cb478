import re
import shlex
from dataclasses import replace
from html import unescape

import pytest

from stopcert.core.entries import Switch
from stopcert.core.sample import rank_positives
from tests.histories import History, decisions
from tests.unit.evidence.cases import (
    ORDER,
    RELEVANT,
    SEED,
    drawn,
    evidence,
    keys,
    listed,
    protocol,
    review,
    run,
    sample,
    saved,
    verify,
)

MARKUP = "<script>document.title='ran'</script><img src=x>\"&amp; =1+1 {{ 7*7 }}"


def report(path, *flags):
    result = run("report", path, "--out", path.with_suffix(".html"), *flags)
    assert result.status == 0, result.err
    return path.with_suffix(".html")


def test_in_a_browser_it_is_whole_stays_text_needs_nothing_and_prints(tmp_path, page):
    entries = [
        sample(drawn(99), sample_id=MARKUP),
        sample(sample_id="s2", supersedes=MARKUP, reason=f"{MARKUP} {ORDER[0]}"),
        review(),
    ]
    path = saved(tmp_path, evidence([replace(entry, matter_id=MARKUP) for entry in entries], seeds=[SEED]))
    verified, requests, errors = verify(path).json, [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(report(path, "--population", listed(tmp_path)).as_uri())

    assert (len(requests), errors, page.locator("script, img, a, link").count()) == (1, [], 0)
    assert (page.inner_text("#matter"), page.title()) == (MARKUP, f"Certificate of recall: {MARKUP}")
    assert page.inner_text("#history").count(MARKUP) == 3
    assert page.inner_text("#claim") == (
        "With 95% confidence, at least 80% of the relevant documents in the sampled population of 400 documents "
        "have been reviewed."
    )
    counts = dict(row.split("\t") for row in page.locator("#counts tr").all_inner_texts())
    assert counts["Documents reviewed at the stop"] == str(verified["standing"]["stop_rank"])
    assert counts["Documents coded relevant"] == str(len(RELEVANT.intersection(ORDER[:260])))
    assert page.inner_text("#strength").startswith("WEAK EVIDENCE. It rules out 2 of the 6 known ways")
    assert page.locator("#cheats .status").all_inner_texts() == [
        *["Open"] * 4,
        *["Ruled out"] * 2,
        *["Open in any evidence"] * 4,
    ]
    assert "were coded relevant" in page.inner_text("#senses")
    assert "blind" in page.inner_text("#assumptions")
    assert verified["digest"] in page.inner_text("#verify")
    assert not any(secret in page.content() for secret in ("DOC-", SEED))
    assert page.evaluate("""() => {
        const dot = document.querySelector("circle"), at = new DOMPoint(dot.cx.baseVal.value, dot.cy.baseVal.value);
        return document.querySelector("path.found").isPointInStroke(at);
    }""")

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.goto(report(saved(tmp_path)).as_uri())
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) <= 3


def test_evidence_that_fails_gets_no_report(tmp_path):
    path = saved(tmp_path, replace(evidence(), decisions=review(ORDER[:40])))
    result = run("report", path, "--out", tmp_path / "report.html")
    assert (result.status, "NOT VERIFIED" in result.err, (tmp_path / "report.html").exists()) == (1, True, False)


@pytest.mark.parametrize(
    "entries",
    [[sample(rule="pet"), review()], [sample(), review(ORDER[:40])], [sample()], [review()]],
    ids=["advice", "too early", "no decisions", "no sample"],
)
def test_without_a_certificate_it_claims_nothing(tmp_path, entries):
    text = report(saved(tmp_path, evidence(entries, force=True))).read_text()
    assert "not a certificate" in text
    assert "With 95% confidence" not in text


def test_a_cutoff_is_plotted_on_its_ranking_and_an_unordered_file_has_no_plot(tmp_path):
    ranking = rank_positives(ORDER, sample().sample.positive_ids)
    cutoff = evidence([sample(ranking_digest=ranking.digest, positive_ranks=list(ranking.ranks))])
    assert "Rank in the ranking" in report(saved(tmp_path, cutoff)).read_text()
    text = report(saved(tmp_path, evidence([review(), sample()], ordered=False))).read_text()
    assert ("<svg" in text, "reviewed at the stop" in text) == (False, False)


def text_of(path, pattern):
    return unescape(re.sub("</?span.*?>", "", re.search(pattern, path.read_text("utf-8"), re.DOTALL)[1]))


def test_the_stop_and_the_counts_are_dated_apart(tmp_path):
    day, noon = 86_400_000_000, 1_772_452_800_000_000
    entries = [sample(), review(start=noon), review(ORDER[260:300], start=noon + 30 * day)]
    assert text_of(report(saved(tmp_path, evidence(entries))), 'id="dates">(.*?)<') == (
        "The stop is dated 2 March 2026. The counts run to the last decision, of 1 April 2026. Dates are in UTC."
    )


CLEARING = decisions([(each, "cleared", 900, 0) for each in ORDER[:100]])


@pytest.mark.parametrize(
    ("entries", "closed", "title"),
    [
        ([review(ORDER[:40])], False, "Review in progress"),
        ([review(ORDER[:40])], True, "Closed before a stop"),
        ([review(), CLEARING], False, "Stop withdrawn"),
        ([review(), CLEARING], True, "Stop withdrawn, and matter closed"),
        (
            [review(), CLEARING, sample(drawn(99), sample_id="s2", supersedes="s1", reason="r")],
            False,
            "Review in progress",
        ),
    ],
)
def test_only_a_review_that_goes_on_is_called_in_progress(tmp_path, entries, closed, title):
    contents = evidence([sample(), *entries], force=True)
    page = report(saved(tmp_path, replace(contents, about=replace(contents.about, closed=closed))))
    assert text_of(page, "<h1>(.*?)<") == f"{title}: not a certificate"


def test_the_printed_command_runs_as_it_stands_and_says_what_it_leaves_out(tmp_path, monkeypatch):
    key, public = keys(tmp_path, "-acme")
    path = saved(tmp_path, key=key).rename(tmp_path / "Acme's proof.json")
    (tmp_path / "$list.csv").write_text("\n".join(["Ref,Other", *(f"{each},x" for each in ORDER)]))
    (tmp_path / "terms.json").write_text(protocol().text())
    page = report(path, "--key", public, "--population", tmp_path / "$list.csv", "--id-column", "Ref")
    command = text_of(page, "<pre>(.*?)</pre>")
    assert (
        command == """stopcert verify "Acme's proof.json" --key ./-acme.pub --population '$list.csv' --id-column Ref"""
    )
    assert text_of(page, "made without (.*?)\\. Add") == "the protocol (--protocol)"
    monkeypatch.chdir(tmp_path)
    assert {"signature", "draw"} <= set(run(*shlex.split(command)[1:], "--json").checks("proved"))


def test_the_stop_is_drawn_on_its_curve_when_later_decisions_have_moved_it(tmp_path):
    history = History()
    for entry in (Switch("m"), sample(), review(start=1000)):
        history.fold(entry)
    issued = history.settle()[0].data.stop_rank
    history.fold(review([each for each in ORDER[260:] if each not in drawn()][:50], start=1))
    page = report(saved(tmp_path, evidence(history.entries)))
    x, y = (float(text_of(page, f'<circle [^>]*c{axis}="(.*?)"')) for axis in "xy")
    assert f"H{x}V{y}" in text_of(page, 'class="found" d="(.*?)"')
    assert text_of(page, r"rule now met at (\d+)") == str(issued + 50)
    assert text_of(page, r"that was at document (\d+)") == str(issued)
