import json
import os
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from stopcert.cli.main import main
from tests.kafka.bus import eventually
from tests.kafka.test_files import save

POSITIVES = [f"p{number:02}" for number in range(30)]
OTHERS = [f"r{number:03}" for number in range(200)]
TIMED = ("document_id", "relevant", "reviewed_at")


@pytest.fixture
def run(live, matter, capsys):
    def command(name, *argv):
        status = main([name, *map(str, argv), "--matter", matter, "--bootstrap", live.bootstrap])
        return status, *capsys.readouterr()

    return command


def coded(ids, code=1, *rest):
    return [(each, code, *rest) for each in ids]


def kinds(out):
    return {each["document_id"]: each["kind"] for each in json.loads(out)["differences"]}


def types(live, matter):
    return [event["type"].split(".")[1] for event in live.events(matter)]


def test_it_lists_and_mends_each_kind_with_no_certificate_on_the_way(live, run, matter, tmp_path):
    live.register(matter, POSITIVES)
    live.code(matter, POSITIVES[3:27] + OTHERS[:3])
    ahead = (datetime.now(UTC) + timedelta(hours=5, microseconds=1)).isoformat()
    live.code(matter, ["p00"], reviewed_at=ahead)
    live.code(matter, ["p01"], revision=2**63 - 1)
    live.code(matter, ["p02"], reviewed_at="2026-03-02")
    live.code(matter, ["p27"], "cleared", revision=5)
    live.standing(matter, found=27, documents_reviewed=30)
    rows = [
        *coded(["p27", "p28"]),
        *coded(POSITIVES[3:27]),
        *coded(["p00", "p02"], ""),
        ("r000", 0),
        *coded(OTHERS[1:3]),
    ]
    export = save(tmp_path / "export.csv", rows)

    status, out, _ = run("reconcile", export, "--json")
    wanted = {"p00": "blank", "p01": "absent", "p02": "blank", "p27": "missing", "p28": "missing", "r000": "recoded"}
    assert (status, kinds(out), json.loads(out)["applied"]) == (1, wanted, 0)

    status, out, _ = run("reconcile", export, "--apply")
    assert (status, out.splitlines()[-1]) == (0, "Corrections sent: 6. The service agrees with the export.")
    assert "  r000: service relevant, export not_relevant" in out
    live.standing(matter, found=26, documents_reviewed=29, dead_letters=0)
    sent = [json.loads(each.value) for each in live.records("reviewed-documents") if each.key == matter.encode()]
    assert [each["document_id"] for each in sent[-2:]] == ["p27", "p28"]

    # Each is the platform's next decision, on the same day as the one that was corrected, or soon after.
    live.code(matter, ["p28"], "cleared", reviewed_at="2026-03-02")
    live.code(matter, ["p27"], "cleared")
    live.standing(matter, found=24)
    live.code(matter, ["p02"], reviewed_at="2026-03-03")
    live.standing(matter, found=25)
    assert types(live, matter) == ["sample-registered"]


def test_decisions_since_the_export_are_left_alone(live, run, matter, tmp_path):
    today = datetime.now(UTC).date().isoformat()
    export = save(tmp_path / "export.csv", coded(["a", "b", "lost"]))
    os.utime(export, (time.time() - 60,) * 2)
    live.code(matter, ["a", "b"])
    live.code(matter, ["a"], "cleared", reviewed_at=today)
    live.code(matter, ["b"], "cleared", reviewed_at=None)
    # The last record of this input is then a transaction's marker.
    with closing(live.new_producer(transactional_id=matter)) as producer:
        producer.init_transactions()
        producer.begin_transaction()
        [event] = live.decisions(matter, ["c"], reviewed_at=None)
        producer.send(live.topic("reviewed-documents"), json.dumps(event).encode(), matter.encode())
        producer.commit_transaction()
    status, out, _ = run("reconcile", export, "--apply", "--json")
    assert (status, kinds(out)) == (0, {"a": "newer", "b": "newer", "c": "newer", "lost": "missing"})
    assert live.standing(matter, documents_reviewed=2)


def test_an_old_a_partial_or_a_misread_export_changes_nothing_unless_vouched_for(live, run, matter, tmp_path):
    live.code(matter, OTHERS)
    live.code(matter, OTHERS[:1], "cleared", reviewed_at="2026-06-01T10:00:01Z")
    part = save(tmp_path / "part.csv", coded(OTHERS[1:150]))
    for path, flags, words in (
        (part, (), "lacks 50 of the 199 documents"),
        (part, ("--max-overturns", 49), "more than --max-overturns 49"),
        (save(tmp_path / "ids.csv", coded(each.upper() for each in OTHERS)), (), "--id-column"),
        (save(tmp_path / "copy.csv", coded(OTHERS, 1, "2026-03-02"), TIMED), (), "may be an old one"),
    ):
        status, _, said = run("reconcile", path, "--apply", *flags)
        assert (status, words in said, "Nothing was sent" in said) == (2, True, True), said
    status, out, _ = run("reconcile", part, "--apply", "--max-overturns", 50, "--json")
    assert (status, json.loads(out)["reviewed_in_service"]) == (0, 199)
    live.standing(matter, documents_reviewed=149)


def test_the_samples_own_coding_is_neither_listed_nor_sent(live, run, matter, tmp_path):
    negatives = [f"n{number}" for number in range(170)]
    live.register(matter, POSITIVES, population_size=5000, sample_size=200)
    live.code(matter, negatives, "not_relevant", purpose="sample")
    live.code(matter, ["p00", *OTHERS])
    live.standing(matter, found=1)
    rows = [*coded(OTHERS, 1, ""), *coded(POSITIVES, 1, "Gold"), *coded(negatives, 0, "Gold")]
    export = save(tmp_path / "export.csv", rows, ("document_id", "relevant", "Batch"))
    status, out, said = run("reconcile", export)
    assert (status, out, "--sample-coding" in said, "p0" in said) == (2, "", True, False)
    status, out, _ = run("reconcile", export, "--sample-coding", "Batch=Gold", "--apply", "--json")
    assert (status, kinds(out)) == (0, {"p00": "blank"})
    live.standing(matter, found=0, documents_reviewed=200)


def test_an_unknown_or_a_closed_matter_is_refused(live, run, matter, tmp_path):
    export = save(tmp_path / "export.csv", coded("ab"))
    status, _, said = run("reconcile", export, "--apply")
    assert (status, "nothing of the matter" in said) == (2, True)
    live.code(matter, ["a"])
    live.produce("gold-samples", [{"action": "close", "matter_id": matter}], matter.encode())
    live.standing(matter, state="closed")
    status, _, said = run("reconcile", export, "--apply")
    assert (status, "is closed" in said) == (2, True)


def test_it_does_not_compare_while_input_is_waiting(bus, tmp_path, capsys):
    bus.create("reviewed-documents")
    bus.create("matter-log")
    bus.code("m", "abc")
    export = save(tmp_path / "export.csv", coded("a"))
    kafka = ("--bootstrap", bus.bootstrap, "--prefix", bus.prefix)
    assert main(["reconcile", str(export), "--matter=m", "--apply", "--wait=0", *kafka]) == 1
    assert f"yet to take in 3 records in {bus.topic('reviewed-documents')}" in capsys.readouterr().err


def test_a_second_send_overturns_on_the_same_day_and_a_longer_history_withdraws_nothing(
    live, run, matter, tmp_path, caplog
):
    day = "2026-03-02"
    history = [*coded(POSITIVES[:28], 1, day), ("p00", "cleared", day), ("p00", 1, day), ("r000", 1, day)]
    live.register(matter, POSITIVES)
    assert run("send", save(tmp_path / "first.csv", history, TIMED))[0] == 0
    live.standing(matter, state="certified", documents_reviewed=29)
    assert run("send", save(tmp_path / "longer.csv", coded(OTHERS[1:50], 0, day) + history, TIMED))[0] == 0
    assert run("send", save(tmp_path / "next.csv", [("r000", "cleared", day), ("p01", "", "")], TIMED))[0] == 0
    live.standing(matter, state="certified", found=28, documents_reviewed=77)
    assert types(live, matter) == ["sample-registered", "stop-certified"]
    assert "still stands. `stopcert reconcile`" in caplog.text


def test_watch_spells_out_control_characters_and_its_json_gives_the_same_id(live, matter, capsys):
    matter += "\x1b\x7f\x9b\u2028\u202e"
    live.register(matter, POSITIVES)
    eventually(lambda: live.events(matter))
    for flags in ((), ("--json",)):
        assert main(["watch", "--matter", matter, "--timeout=0", "--bootstrap", live.bootstrap, *flags]) == 0
        line = capsys.readouterr().out.removesuffix("\n")
        assert line.isprintable()
    assert json.loads(line)["subject"] == matter


def test_it_settles_overturns_in_doubt_and_only_then_is_there_a_certificate(live, run, matter, tmp_path):
    local_time = (datetime.now(UTC) + timedelta(hours=9)).replace(tzinfo=None, microsecond=1).isoformat()
    live.register(matter, POSITIVES)
    overturns = [
        ({"reviewed_at": local_time}, {"reviewed_at": None}),
        ({"reviewed_at": "2026-03-02T09:30:00Z"}, {"reviewed_at": "2026-03-02"}),
        ({"reviewed_at": "2026-03-02"}, {"reviewed_at": "2026-03-02", "revision": 2}),
    ]
    for at, (coding, overturn) in enumerate(overturns):
        live.code(matter, POSITIVES[at:6:3], **coding)
        live.code(matter, POSITIVES[at:6:3], "cleared", **overturn)
    live.code(matter, POSITIVES[6:])
    live.standing(matter, state="reviewing", found=30, waiting_for="reconciliation")

    export = save(tmp_path / "export.csv", [*coded(POSITIVES[:3], ""), *coded(POSITIVES[3:])])
    status, out, _ = run("reconcile", export, "--apply", "--json", "--as-of", datetime.now(UTC).isoformat())
    assert (status, kinds(out)) == (0, dict(zip(POSITIVES, ["blank"] * 3 + ["doubted"] * 3, strict=False)))
    live.standing(matter, state="reviewing", found=27, waiting_for=None, warnings=[])
    # A repeat of a coding that was corrected does nothing, and a new one counts.
    live.code(matter, ["p01"], reviewed_at="2026-03-02T09:30:00Z")
    live.code(matter, ["p02"], reviewed_at="2026-03-03")
    live.standing(matter, state="certified", found=28)
    assert types(live, matter) == ["sample-registered", "stop-certified"]


def test_a_close_on_a_certificate_in_doubt_says_so_and_follows_the_reconciling(live, run, matter, tmp_path, capsys):
    live.register(matter, POSITIVES)
    live.code(matter, POSITIVES[:28], reviewed_at="2026-03-02T09:30:00Z")
    live.standing(matter, state="certified")
    live.code(matter, ["p00"], "cleared", reviewed_at="2026-03-02")
    assert main(["close", matter, "--bootstrap", live.bootstrap]) == 1
    assert "may have been overturned" in capsys.readouterr().err
    run("reconcile", save(tmp_path / "export.csv", coded(POSITIVES[:28])), "--apply")
    live.standing(matter, state="closed", stop_rank=28, warnings=[])
