"""The protocol to sign, the progress report, the methods paragraph and the breakdown."""

import re
import shutil
from html import unescape
from pathlib import Path

import pytest

from stopcert.core.forecast import forecast
from stopcert.core.sample import rank_positives
from stopcert.core.terms import Terms
from stopcert.evidence.format.protocol import commit
from tests.histories import decisions
from tests.unit.evidence.cases import (
    ORDER,
    POPULATION,
    RELEVANT,
    SEED,
    drawn,
    evidence,
    protocol,
    review,
    sample,
    saved,
)
from tests.unit.validation import matter as validated
from tests.unit.validation.matter import stopcert, write

MARKUP = "<img src=x>{{7*7}}"
POSITIVES = RELEVANT.intersection(drawn())
PROGRESS = "--progress --sample coded.csv --protocol protocol.json --decisions review.csv"


def custodian(document_id):
    return MARKUP if document_id < "DOC-00151" else "Ames"


def export(ids, relevant=RELEVANT):
    write("review.csv", "document_id,relevant", [(each, int(each in relevant)) for each in ids])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    issues = [
        (each, custodian(each), ("", "Price", "Price; Safety", "Safety;")[at % 4]) for at, each in enumerate(POPULATION)
    ]
    write("population.csv", "document_id,Custodian,Issues", issues)
    write("coded.csv", "document_id,relevant", [(each, int(each in RELEVANT)) for each in drawn()])
    Path("protocol.json").write_text(protocol().text())
    return tmp_path


def paper(flags):
    ran = stopcert(f"report --out page.html {flags}")
    assert ran.status == 0, ran.err
    return Path("page.html").read_text("utf-8")


def refusal(flags):
    ran = stopcert(f"report --out refused.html {flags}")
    assert (ran.status, Path("refused.html").exists()) == (2, False)
    return ran.err


def words(html):
    return " ".join(unescape(re.sub("<[^>]*>", "", html.rpartition("</style>")[2])).split())


def rows(html):
    """Each table row's figures, by its heading."""
    found = [list(map(words, re.findall("<t[hd].*?</t[hd]>", row))) for row in re.findall("<tr>(.*?)</tr>", html)]
    return {name: [int(each.replace(",", "")) for each in cells] for name, *cells in found if cells[0][0].isdigit()}


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({}, ["80% of the relevant documents have been reviewed", "Reviewed (chosen)", "Coded relevant (not chosen)"]),
        ({"found_when": "coded_relevant"}, ["documents have been coded relevant", "Coded relevant (chosen)"]),
        ({"top_up_size": 200}, ["may be enlarged once, to 200 documents", "fewer than 17 positives"]),
        ({"rule": "pet"}, ["It gives advice, and no certificate", "No confidence attaches"]),
        ({"size": 10}, ["too small to meet the standard"]),
    ],
)
def test_the_protocol_states_its_own_terms_and_fingerprints(terms, said):
    sealed = protocol(**terms)
    Path("protocol.json").write_text(sealed.text())
    text = words(paper("protocol.json"))
    expected = [*said, sealed.population_digest, sealed.seed_hash, sealed.draw_hash, "For the requesting party"]
    assert [each for each in expected if each not in text] == []


def test_a_commitment_can_be_signed_before_the_draw():
    Path("c.json").write_text(commit(Terms(), POPULATION, 100, SEED, f"sha256:{'0' * 64}").text())
    html = paper("c.json")
    assert ("will now send the other part" in words(html), "lie above the cutoff" in words(html)) == (True, True)
    assert rows(html) == {"Positives in the sample": [14, 20, 30, 50, 100], "Must be found": [14, 20, 28, 45, 87]}


def test_progress_needs_no_force_and_forecasts_from_the_finds():
    export(ORDER[:95])
    html, facts = paper(PROGRESS), stopcert(f"check --json {PROGRESS.removeprefix('--progress')}").json
    finds = [rank for rank, each in enumerate(ORDER[:95], start=1) if each in POSITIVES]
    assert (rows(html)["Positives found"], rows(html)["Positives required"]) == ([len(finds)], [facts["required"]])
    assert f"at least {facts['watchable_bound']:.2%} of all relevant documents have been reviewed" in words(html)
    counts = {"positives": len(POSITIVES), "required": facts["required"], "found": len(finds), "reviewed": 95}
    expected = forecast(**counts, curve=[(rank, at) for at, rank in enumerate(finds, start=1)], population=400)
    assert f"Between {expected.fewest} and {expected.most} more documents" in words(html)


def test_progress_is_the_same_page_whichever_positives_are_not_yet_found():
    export(ORDER[:95])
    flags = "--progress --sample coded.csv --decisions review.csv"
    before = paper(flags)
    unfound = next(each for each in ORDER[95:] if each in POSITIVES)
    other = next(each for each in ORDER[95:] if each not in drawn())
    Path("coded.csv").write_text(Path("coded.csv").read_text().replace(unfound, other))
    assert (paper(flags), "DOC-" in before) == (before, False)


def test_progress_says_why_it_has_no_forecast_and_keeps_the_warnings_of_check():
    export(ORDER[:95])
    assert "order of the review is not known" in words(paper(f"{PROGRESS} --unordered"))
    export(sorted(RELEVANT.intersection(ORDER[:60]), key=ORDER.index))
    assert "hold only relevant documents" in words(paper(PROGRESS))
    export(ORDER[:260])
    assert "The rule is met" in words(paper(PROGRESS))
    export(ORDER[:90], set(ORDER[::4]))
    assert "the claim is void: export only the reviewed rows" in words(paper(PROGRESS))
    Path("protocol.json").write_text(protocol(found_when="coded_relevant").text())
    assert "More reading alone cannot help" in words(paper(PROGRESS))


def test_after_a_withdrawal_progress_counts_what_to_find_again_and_forecasts_no_reading():
    coded = [(each, int(each in RELEVANT), "2026-03-02T09:00:00") for each in ORDER[:260]]
    cleared = [(each, "cleared", "2026-03-03T09:00:00") for each in ORDER[:50]]
    write("review.csv", "document_id,relevant,reviewed_at", [*coded, *cleared])
    text = words(paper(PROGRESS))
    assert ("Documents to find again: 50." in text, "more documents to read" in text) == (True, False)


def test_progress_takes_the_folders_settings_and_is_held_to_the_protocol():
    export(ORDER[:95])
    settings = ['sample = "coded.csv"', 'decisions = "review.csv"', 'protocol = "protocol.json"', 'matter = "acme"']
    Path("stopcert.toml").write_text("\n".join([*settings, 'population = "population.csv"', 'evidence = "later.json"']))
    assert "Matter acme" in words(paper("--progress"))
    assert "goes against the protocol" in refusal("--progress --target 70%")
    assert "two jobs" in stopcert("report --progress --out review.csv").err


def test_the_methods_of_a_gold_sample_count_every_record_once(folder):
    miscoded = next(each for each in ORDER if each in POSITIVES)
    recode = decisions([(miscoded, "not_relevant", 900, 0)])
    read = ORDER[: stopcert(f"verify {saved(folder).name} --json").json["standing"]["stop_rank"]]
    saved(folder, evidence([sample(), review(read), recode]))
    html, screened = paper("evidence.json --methods"), {*read, *drawn()}
    retained = len(screened & RELEVANT) - 1
    counts = [400, 400 - len(screened), len(screened), len(screened) - retained, retained]
    assert [count for (count,) in rows(html).values()] == counts
    assert "With 95% confidence, at least 80% of all relevant records were therefore screened." in words(html)
    assert f"includes {len(POSITIVES - set(read))} relevant records among them" in words(html)
    assert "excluded 1 record that" in words(html)

    saved(folder, evidence([sample(rule="pet"), review()]))
    assert "confidence" not in words(paper("evidence.json --methods"))


def test_a_breakdown_counts_by_any_column(folder):
    read = ORDER[: stopcert(f"verify {saved(folder).name} --json").json["standing"]["stop_rank"]]
    saved(folder, evidence([sample(), review(read)]))
    table = rows(paper("evidence.json --population population.csv --by custodian --by Issues"))
    sets = (POPULATION, read, RELEVANT.intersection(read), POSITIVES, POSITIVES - set(read), ())
    assert table["Ames"] == [sum(custodian(each) == "Ames" for each in ids) for ids in sets]
    assert table["All documents"] == list(map(len, sets))
    assert [table[name][0] for name in ("Price", "Safety", "(blank)")] == [200, 200, 100]
    table = rows(paper("evidence.json --population population.csv --by document_id"))
    assert (len(table), table["(200 other values)"][0]) == (202, 200)


def test_a_breakdown_of_a_cutoff_counts_the_positives_below_it(folder):
    ranking = rank_positives(ORDER, sample().sample.positive_ids)
    saved(folder, evidence([sample(ranking_digest=ranking.digest, positive_ranks=list(ranking.ranks))]))
    spare = len(POSITIVES) - stopcert("verify evidence.json --json").json["standing"]["required"]
    table = rows(paper("evidence.json --population population.csv --by Custodian"))
    assert table["All documents"] == [400, len(POSITIVES), spare]
    assert "no screening decisions" in refusal("evidence.json --methods")


@pytest.mark.parametrize(
    "history", [[review(ORDER[:40])], [review(), decisions([(each, "cleared", 900, 0) for each in ORDER[:99]])]]
)
def test_there_is_no_breakdown_before_the_stop_or_once_it_is_withdrawn(folder, history):
    saved(folder, evidence([sample(), *history], force=True))
    assert "voids the sample" in refusal("evidence.json --population population.csv --by Custodian")
    assert "no stop stands" in refusal("evidence.json --methods")


def test_under_pseudonyms_a_breakdown_needs_their_key(folder):
    flags = "evidence.json --population population.csv --by Custodian"
    saved(folder)
    plain = rows(paper(flags))
    saved(folder, pseudonyms=folder / "names.key")
    assert "needs --pseudonyms" in refusal(flags)
    assert rows(paper(f"{flags} --pseudonyms names.key")) == plain


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "Name the evidence"),
        ("--progress", "needs --sample and --decisions"),
        (f"{PROGRESS} --by Custodian", "not allowed with"),
        (f"{PROGRESS} --protocol protocol.json", "give --protocol once"),
        ("protocol.json --methods", "need evidence"),
        ("evidence.json --by Custodian", "needs --population"),
        ("evidence.json --population population.csv --by Owner", "no column is called 'Owner'"),
    ],
)
def test_bad_usage_says_what_to_do(folder, flags, said):
    saved(folder)
    assert said in refusal(flags)


def shows_its_strength(html):
    verified, text = stopcert("verify e.json --json").json, words(html)
    cheats = [each["text"] for each in verified["cheats"]]
    return bool(cheats) and all(each in text for each in (f"{verified['strength']} evidence.", *cheats))


def test_an_audit_has_its_methods_and_its_breakdown():
    files = "--population population.csv --audit audit.json --decisions review.csv"
    export(ORDER[:200])
    picked = stopcert(f"audit draw {files} --size 100 --seed theirs --out round.csv --json").json["ids"]
    read = [*ORDER[:200], *picked]
    export(read)
    facts = stopcert(f"audit check {files} --target 70% --evidence e.json --json").json
    found, hits = len(RELEVANT.intersection(read)), len(RELEVANT.intersection(picked))
    assert shows_its_strength(paper("e.json"))
    html = paper("e.json --methods")
    assert [count for (count,) in rows(html).values()] == [400, 100, 300, 300 - found, found]
    assert f"Of 100 such records, {hits} were relevant" in words(html)
    assert f"at most {facts['most_missed']} relevant records remained" in words(html)
    assert rows(paper("e.json --population population.csv --by Custodian"))["All documents"] == [
        400,
        300,
        found,
        100,
        hits,
    ]


def test_a_validation_has_its_methods_its_breakdown_and_both_senses_of_recall():
    validated.export()
    sampled = set(validated.drawn_and_coded())
    facts = stopcert(f"{validated.CHECK} --evidence e.json --json").json
    coded, refused, unread = facts["strata"]
    html = paper("e.json --methods")
    assert [count for (count,) in rows(html).values()][:3] == [6000, 3000, 3000]
    assert rows(html)["Records retained, or \u201creports sought for retrieval\u201d"] == [400 + unread["relevant"]]
    assert re.search(r"at least [\d.]+%", facts["claim"])[0] in words(html)
    total = rows(paper("e.json --population population.csv --by title"))["All documents"]
    assert total == [6000, 1000, 400, 2300, len(sampled & validated.RELEVANT), len(facts["to_produce"])]
    reviewed = (coded["estimate"] + refused["estimate"]) / sum(each["estimate"] for each in facts["strata"])
    senses = f"{reviewed:.0%} of the relevant documents were reviewed, and about {facts['recall']['estimate']:.0%} were"
    html = paper("e.json")
    assert (senses in words(html), shows_its_strength(html)) == (True, True)


def test_in_a_browser_every_paper_stays_text_needs_nothing_and_fits(folder, page):
    export(ORDER[:95])
    saved(folder)
    page.set_viewport_size({"width": 360, "height": 700})
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    by = "evidence.json --population population.csv --by Custodian"
    for flags in (f"protocol.json --matter '{MARKUP}'", f"{PROGRESS} --matter '{MARKUP}'", by):
        paper(flags)
        page.goto((folder / "page.html").as_uri())
        assert (MARKUP in page.inner_text("body"), page.locator("img, script, a, link").count()) == (True, 0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="Letter"))) <= 2
    assert (len(requests), errors) == (3, [])


def test_the_manuals_commands_run_in_the_walk_throughs_folder(folder):
    docs = Path(__file__).parents[3] / "docs"
    shutil.copytree(docs / "examples/gold-sample", folder, dirs_exist_ok=True)
    walk_through = (docs / "managers/gold-sample.md").read_text("utf-8")
    Path("stopcert.toml").write_text(re.search("```toml\n(.*?)```", walk_through, re.DOTALL)[1])
    for step in re.findall(r"^stopcert ((?:keygen|sample|check) [^#\n]*)", walk_through, re.MULTILINE):
        assert stopcert(step).status == 0
    commands = re.findall(r"\| `stopcert (report .*?)`", (docs / "managers/papers.md").read_text("utf-8"))
    assert [stopcert(each).status for each in commands] == [0] * 5
