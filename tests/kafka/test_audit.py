"""An audit in the service, as its keeper, a platform and an old subscriber see it."""

import csv
import json
import os
import subprocess
import sys
from contextlib import nullcontext

import pytest

from stopcert import AuditDrawn, AuditRefused, Publisher, RequestAudit, subscribe
from stopcert.cli.main import main
from tests.kafka.bus import eventually, ready_text
from tests.kafka.test_upgrade import release  # noqa: F401

IDS = [f"DOC-{number:03}" for number in range(400)]
MORE = [f"é-{number}" for number in range(200)]
OLD_SUBSCRIBER = """
import json, sys, stopcert
assert not hasattr(stopcert, "AuditDrawn")
events = stopcert.subscribe(sys.argv[1], sys.argv[2], timeout=0)
print(json.dumps([[type(each).__name__, each.data.rule, each.data.state, each.id] for each in events]))
"""


@pytest.fixture
def run(live, matter, tmp_path, monkeypatch, capsys):
    """Runs a command on the matter in this process, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STOPCERT_BOOTSTRAP", live.bootstrap)
    monkeypatch.setenv("STOPCERT_MATTER", matter)

    def run(words, status=0):
        ended = main(words.split())
        out, err = capsys.readouterr()
        assert ended == status, err
        return err if status == 2 else out

    return run


def write(name, rows):
    with open(name, "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)


def write_list(ids):
    write("population.csv", [("document_id", "title"), *((each, f"On {each}") for each in ids)])


def test_a_keeper_takes_an_audit_to_a_certificate_past_a_new_load_and_a_close(live, matter, run, release):  # noqa: F811
    write_list(IDS[::-1])
    assert "has 400 documents" in run("audit load --population population.csv")
    live.code(matter, IDS[:40])
    live.code(matter, IDS[40:100], "not_relevant")
    live.standing(matter, state="awaiting_sample", documents_reviewed=100)
    frame = json.loads(run("audit advise --json", status=1))["next_round"]
    assert frame["frame_size"] == 300

    agreed = f"--size 100 --seed theirs --frame {frame['frame_digest']}"
    run(f"audit request {agreed} --out 1.csv --population population.csv")
    assert "Round 1 used this seed" in run("audit request --size 5 --seed theirs", status=2)
    with open("1.csv", encoding="utf-8-sig") as file:
        sheet = list(csv.DictReader(file))
    assert {row["title"] == f"On {row['document_id']}" for row in sheet} == {True}
    assert run("audit request").split() == [row["document_id"] for row in sheet]
    write("1.csv", [sheet[0], *((row | {"relevant": "No"}).values() for row in sheet)])
    run("send 1.csv")
    live.standing(matter, state="certified", watchable_bound=0.8333)
    assert live.metric("stopcert_audit_most_missed", matter=matter) == 8
    assert "40 found, and at most 8 missed" in run(f"status {matter}")
    eventually(lambda: "recall is at least <b>83.33%</b>" in ready_text(live.worker, f"/?q={matter}"))

    write_list(IDS + MORE)
    run("audit load --population population.csv")
    live.standing(matter, state="reviewing")
    second = json.loads(run("audit request --json --size 70 --load 2"))["document_ids"]
    live.code(matter, second, "not_relevant")
    live.standing(matter, state="certified", documents_reviewed=270)
    assert "WITHDRAWN: the stop no longer holds. The population has grown" in run("watch --timeout 0")
    assert "It keeps certificate" in run(f"close {matter}")

    run(f"export {matter}")
    verified = json.loads(run("verify evidence.json --population population.csv --json"))
    assert {"draw", "events", "population"} <= {each["check"] for each in verified["proved"]}
    assert [each["check"] for each in verified["warnings"] if each["check"] != "care"] == ["withdrawn"]

    command, old = [sys.executable, "-c", OLD_SUBSCRIBER, live.bootstrap, matter], {"PYTHONPATH": str(release)}
    seen = json.loads(subprocess.check_output(command, env=os.environ | old))
    stops = [event["id"] for event in live.events(matter) if ".stop-" in event["type"]]
    assert seen == [
        ["StopCertified", "audit", "certified", stops[0]],
        ["StopWithdrawn", "audit", "reviewing", stops[1]],
        ["StopCertified", "audit", "certified", stops[2]],
    ]


def test_a_program_sends_a_long_list_and_gets_a_round_in_parts(live, matter, run):
    ids = [f"{number:05}".ljust(60, "x") for number in range(6000)]
    with Publisher(live.bootstrap) as publisher:
        publisher.send_population(matter, ids[::-1] + ids[:5])
        publisher.request_audit(RequestAudit(matter_id=matter, request_id="r1", size=3000, seed="s"))
    eventually(lambda: live.standing(matter)["audit"])
    parts = list(subscribe(live.bootstrap, matter, timeout=0))
    assert [type(part) for part in parts] == [AuditDrawn] * 2
    assert len({each for part in parts for each in part.data.document_ids} & set(ids)) == 3000

    write_list([*ids[1:], "new"])
    assert "lacks 1 of the population's 6,000" in run("audit load --population population.csv", status=2)
    live.standing(matter, population_list=live.standing(matter)["population_list"] | {"refused": True, "size": 6000})
    assert isinstance(list(subscribe(live.bootstrap, matter, timeout=0))[-1], AuditRefused)


def test_the_demo_follows_the_advice_to_a_certificate(live, matter, run, monkeypatch):
    monkeypatch.setattr("stopcert.local.demo._service", lambda: nullcontext((live.bootstrap, live.worker)))
    monkeypatch.setattr("stopcert.local.demo._MATTER", matter)
    write("review.csv", [("document_id", "relevant"), *((each, int(at < 60)) for at, each in enumerate(IDS))])
    said, standing = run("demo --rule audit --review review.csv"), live.standing(matter, state="certified")
    assert f"may stop after {standing['stop_rank']} of 400" in said
    assert f"{standing['audit']['drawn']} were drawn" in said
    assert (standing["audit"]["drawn"] > 0, "100.0% (60 of 60)" in said) == (True, True)
