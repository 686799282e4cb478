"""What the status page says of each kind of matter, and that following its advice earns what it promises."""

import html
import re
import shlex
from datetime import datetime

import msgspec
import pytest

from stopcert.cli.main import main
from stopcert.core.entries import InputLost, Loss, Switch
from stopcert.core.forecast import forecast
from stopcert.service.web.board import Board, RestrictedBoard
from stopcert.service.web.page import Wanted, render
from stopcert.service.web.page.filters import BY_NAME
from stopcert.wire.standing_row import Background, decode_row, encode_row
from stopcert.wire.times import to_micros
from tests.histories import POSITIVES, kinds, population_pieces
from tests.rows import LOG, board_of, reviewed, row
from tests.unit.core.test_doubts import sent
from tests.unit.service.page import matters


def words(page):
    return " ".join(html.unescape(re.sub("<[^>]+>", "", page.split("<main>")[1].split("</main>")[0])).split())


def listed(history):
    return words(render(board_of({"m": history}), Wanted()))


def own(history):
    return words(render(board_of({"m": history}), Wanted(matter="m")))


def names(ids, **query):
    page = render(board_of(dict.fromkeys(ids, reviewed(0, sample=False))), Wanted.from_query(query))
    return [html.unescape(name) for name in re.findall("<bdi>(.*?)</bdi>", page)]


def test_a_withdrawal_gives_its_cause_its_time_and_the_way_back():
    history = matters.withdrawn()
    for text in (listed(history), own(history)):
        assert "m Withdrawn" in text
        assert "Certificate withdrawn 2026-03-05 08:00:05 UTC Codings were undone" in text
        assert "3 documents must be reviewed again" in text
        assert "Do not pay for a new sample" in text
        assert not re.search(r"m Reviewing|Forecast|\bp\d|d0-", text)

    history.code(POSITIVES[28:])
    assert kinds(matters.settle(history)) == ["stop-advised"]
    assert "m Withdrawn" in listed(history)
    assert "Advice, not a certificate" in listed(history)

    history.code(["p0", "d0-0", "d0-1"], "not_relevant")
    matters.settle(history, "2026-03-06T09:00:00Z")
    assert "m Certified" in listed(history)
    assert "Reinstated 2026-03-06 09:00:00 UTC" in listed(history)
    assert re.search("was reinstated.*was advised.*was withdrawn.*was issued.*was registered", own(history))


def test_a_withdrawal_that_0_2_0_left_is_reinstated_with_the_next_decision():
    history = reviewed(28)
    history.code(["p0"], "cleared")
    history.code(["p0"])
    assert "so it will return with the next decision" in listed(history)
    assert "Ways to" not in own(history)
    history.fold(Switch("m"))
    assert kinds(matters.settle(history)) == ["stop-certified"]


def test_a_withdrawal_by_a_recode_does_not_say_that_reviewing_again_will_do():
    assert "3 documents must be coded relevant again" in listed(
        matters.withdrawn("not_relevant", found_when="coded_relevant")
    )


def test_after_a_second_sample_of_the_same_documents_the_audit_earns_the_confidence_that_was_promised():
    history = matters.resampled()
    assert "An audit can earn a new one. Sample s2 can only advise" in listed(history)
    assert "Get the withdrawn certificate back" not in own(history)
    assert "an audit at 95% certifies with 90% confidence" in own(history)
    coded = [f"d{n}-{k}" for n in range(28) for k in range(9)]
    history.send(population_pieces([*coded, *POSITIVES, *matters.IDS]))
    history.code(matters.draw(history, 60, supersedes="s2", reason="Why."), "not_relevant")
    matters.settle(history)
    assert "Certificate: the review may stop at document 337 With 90% confidence" in listed(history)
    assert "1 earlier certificate was withdrawn" in listed(history)


def test_a_sample_of_a_grown_population_earns_the_joint_confidence_that_was_promised():
    assert "it gives a joint confidence of 90%" in own(matters.withdrawn())
    history = matters.resampled(1500)
    assert "Sample s2 earns a new one" in listed(history)
    assert "Joint confidence, allowing for earlier samples: 90%" in own(history)
    history.code(matters.OTHERS)
    assert kinds(matters.settle(history)) == ["stop-certified"]
    assert "none of this matter's certificates is wrong, is 90%" in listed(history)


def test_no_fresh_sample_is_offered_where_none_could_certify():
    history = matters.withdrawn(population_size=None)
    assert "fresh sample" not in own(history)
    assert "No new sample can certify" in own(history)
    [event] = history.register(matters.OTHERS, "s2", supersedes="s1", reason="Grown.", population_size=1500)
    assert not event.data.certifies


def test_a_matter_closed_after_a_withdrawal_says_so_and_offers_nothing():
    text = own(matters.closed(matters.withdrawn()))
    assert "m Closed Withdrawn" in text
    assert "2026-04-01 12:00:00 UTC The matter was closed." in text
    assert not re.search("Ways to|get it back", text)


def test_a_refused_sample_shows_until_one_is_registered_and_then_in_the_history():
    history, refusal = (
        matters.refused(),
        "Sample s1 was refused. It has 12 relevant documents, which is too few. It needs 14",
    )
    assert refusal in listed(history)
    history.register()
    assert (refusal in listed(history), refusal in own(history)) == (False, True)


@pytest.mark.parametrize("shown", [listed, own])
def test_what_casts_doubt_on_a_certificate_stands_beside_it(shown):
    text = shown(matters.troubled())
    for part in (
        "Certified 3 warnings",
        "3 records of this matter could not be read",
        "More documents are reviewed (281) than the sample's population holds (280)",
        "Input was lost before it was read",
        "1 reversal since this certificate",
    ):
        assert part in text


def test_a_verdict_says_what_it_waits_for():
    history = matters.reviewing(28)
    assert "once every decision that was sent so far has been read" in listed(history)
    history.fold(InputLost("m", Loss("topic", "id", 0, "expired", 5, 9)))
    assert "until the lost input is acknowledged" in listed(history)


def test_issued_is_when_the_certificate_came_and_is_not_said_where_that_is_unknown():
    assert "Issued 2026-03-02 10:15:30 UTC for sample s1" in listed(matters.certified())
    assert "Issued" not in listed(reviewed(28))
    assert "Time not recorded A certificate was issued" in own(reviewed(28))


def test_the_forecast_is_that_of_the_matters_own_counts():
    curve = [(10 * found, found) for found in range(1, 15)]
    expected = forecast(positives=30, required=28, found=14, reviewed=140, curve=curve, population=1000)
    assert f"Forecast Between {expected.fewest:,} and {expected.most:,} more" in own(matters.reviewing())
    assert "Forecast" not in own(matters.certified())


def test_an_audit_that_waits_to_be_reconciled_is_not_told_to_draw_again():
    history = matters.audited()
    assert "stopcert audit request" in own(history)
    history.code(matters.draw(history, 100), "not_relevant")
    for hour, decision, at in ((9, "relevant", 8.9), (10, "not_relevant", 0)):
        history.fold(sent(hour, decision, at, document=matters.IDS[0]))
    assert ("stopcert reconcile --apply" in own(history), "stopcert audit request" in own(history)) == (True, False)


def test_an_audit_shows_its_bound_its_rounds_and_its_next_step():
    assert "Still to code: 20. Next: code the drawn documents" in listed(matters.audited(coded=30))
    history = matters.audited()
    assert "recall is at least 67.79%: 40 relevant documents found, and at most 19 missed" in listed(history)
    more = int(re.search(r"Drawing about (\d+) now would reach the target", listed(history))[1])
    history.code(matters.draw(history, more), "not_relevant")
    assert kinds(matters.settle(history)) == ["stop-certified"]
    assert re.search(f"Round 2 of the audit drew {more} of 250 .* Round 1 of the audit drew 50 of 300", own(history))
    assert "Next:" not in own(history)

    history.send(population_pieces([*matters.IDS, *matters.OTHERS]))
    matters.settle(history)
    assert re.search("m Withdrawn .* Next: .* Documents were added.* No new sample is needed", listed(history))


def test_every_command_that_the_page_gives_is_whole(capsys):
    name = "-O'Brien & $(sons)"
    pages = [render(board_of({}), Wanted())] + [
        render(board_of({name: history}), Wanted(matter=name))
        for history in (matters.withdrawn(sample_id="first try"), matters.refused(), matters.audited())
    ]
    blocks = [html.unescape(block) for page in pages for block in re.findall("(?s)<pre>(.*?)</pre>", page)]
    commands = [shlex.split(line) for block in blocks for line in block.splitlines()]
    assert [f"--matter={name}" in command for command in commands] == [False] * 3 + [True] * 9
    for program, *arguments in commands:
        # A whole command is refused for this flag alone, and so nothing runs.
        assert (program, main([*arguments, "--no-such-flag"])) == ("stopcert", 2)
        assert re.search(r"unrecognized arguments: --no-such-flag\b[^-]*(--help.*)?$", capsys.readouterr().err)


def test_a_row_from_before_histories_still_shows():
    board = board_of({})
    old = msgspec.structs.replace(decode_row(row(matters.certified())), background=Background())
    board.take(0, b"m", encode_row(old))
    assert "the review may stop at document 280" in words(render(board, Wanted(matter="m")))


def test_names_show_as_typed_but_for_controls():
    typed = ["a\xa0b", "b می\u200cخواهم", "c 東京\u3000商事", "d 👩\u200d⚖️"]  # noqa: RUF001
    assert names([*typed, "z\u202eevil\0"]) == [*typed, r"z\u202eevil\x00"]


def test_names_sort_as_a_person_would_sort_them():
    ordered = ["acme 2", "Acme 10", "acme 100", "Émile", "Eve", "Łódź", "O\u2019Brien", "Oslo", "zeta"]
    assert names(sorted(ordered)) == ordered


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        ("Société Générale", "SOCIETE gen"),
        ("Societe", "socie\u0301te\u0301"),
        ("O\u2019Brien", "o'brien"),
        ("O'Brien", "O\u00b4Brien"),
        ("Søren Łódź", "lodz soren"),
        ("Straße", "STRASSE"),
        ("İzmir Işık", "izmir isik"),  # noqa: RUF001
        ("Smith\xa0v\u2013Jones", "smith v-jones"),
        ("Ελλάς", "ΕΛΛΑΣ"),
        ("می\u200cخواهم", "می خواهم"),  # noqa: RUF001
        ("東京\u3000ｶﾞｽ", "東京 ガス"),
        ("it's", "'"),
    ],
)
def test_a_name_is_found_however_it_is_typed(name, typed):
    assert names([name, "other", "大阪"], q=typed) == [name]


def test_the_very_name_that_was_typed_comes_first_even_if_closed():
    histories = dict.fromkeys([*(f"a{number}-acme" for number in range(60)), "ACME"], reviewed(0, sample=False))
    page = render(board_of(histories | {"acme": matters.closed(matters.started())}), Wanted(q="acme"))
    assert re.findall("<bdi>(.*?)</bdi>", page)[:3] == ["acme", "ACME", "a0-acme"]


def test_a_matter_that_may_not_be_seen_looks_like_one_that_does_not_exist():
    whole = board_of({"mine": reviewed(1), "theirs": matters.withdrawn()})
    for wanted in (Wanted(), Wanted(q="theirs"), Wanted(matter="theirs")):
        assert "theirs" in render(whole, wanted)
        assert render(RestrictedBoard(whole, "mine".__eq__), wanted) == render(board_of({"mine": reviewed(1)}), wanted)


@pytest.mark.parametrize("query", [{"page": "0"}, {"page": "x"}, {"page": "9" * 5000}, {"page": "7"}, {"state": "?"}])
def test_a_mangled_address_shows_the_matters_anyway(query):
    assert names(["acme"], **query) == ["acme"]


@pytest.mark.parametrize("name", ["q", "matter"])
def test_an_address_that_is_not_utf_8_finds_nothing(name):
    assert b"No matter " in render(board_of({"acme": reviewed(1)}), Wanted.from_query({name: "\udcff"})).encode()


@pytest.mark.parametrize(
    ("time", "shown"),
    [("2026-03-01T09:30:00+01:00", "2026-03-01 08:30 UTC"), ("0001-01-01T00:00:00+01:00", "before year 1")],
)
def test_any_time_that_a_decision_may_carry_can_be_shown(time, shown):
    history = reviewed(1)
    history.matter.last_decision_time = to_micros(datetime.fromisoformat(time))
    assert f"Last decision {shown}" in listed(history)


def test_no_matters_is_said_only_when_it_is_known():
    assert "No matters yet" in render(board_of({}), Wanted())
    for board, why in [(None, "has not read the matters"), (Board(LOG), "since before this server started")]:
        assert (why in render(board, Wanted()), "No matters yet" in render(board, Wanted())) == (True, False)


@pytest.mark.parametrize("wanted", [Wanted(), Wanted(matter="m")])
def test_the_stale_banner_says_since_when(monkeypatch, wanted):
    now = to_micros(datetime.fromisoformat("2026-03-01T10:00:00Z"))
    monkeypatch.setattr("stopcert.service.web.page.now_micros", lambda: now)
    board = Board(LOG, clock=lambda: 1000)
    board.take(0, b"m", row(reviewed(1)))
    board.compare({0: 0}, 400)
    assert re.search("Out of date since 2026-03-01 09:50 UTC.* m Reviewing Out of date", words(render(board, wanted)))


def test_a_command_in_a_sentence_is_set_as_code_and_other_markup_stays_text():
    assert BY_NAME["with_code"]("Run `a <b>` now.") == "Run <code>a &lt;b&gt;</code> now."
