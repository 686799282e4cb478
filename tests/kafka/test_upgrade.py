"""What release 0.2.0 left behind opens whole: its topics, groups, data folder, backup and evidence.

The release comes from this repository's history, and runs on today's dependencies.
"""

import csv
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.histories import POSITIVES, kinds
from tests.kafka.bus import Bus, command, eventually, ready_text

RELEASE = "9a19755"
PARTITIONS = 2
INPUTS = ("reviewed-documents", "gold-samples", "platform")
OUTPUTS = ("matter-log", "certifications", "dead-letters")
MANY = [f"p{number}" for number in range(125)]
BACKLOG = [f"é-{number}" for number in range(6000)]
POPULATION = [f"DOC-{number:03}" for number in range(300)]
RELEVANT = POPULATION[::3]
TOP_UP = {"top_up_positives": 125, "population_size": 9000}
SETTINGS = """
[[input]]
topic = "{topic}"
matter-field = "workspace"
document-field = "doc.id"
decision-field = "code"
codes = {{ Yes = "relevant", No = "not_relevant"{more_codes} }}
only = {{ type = "coded" }}
sample = {{ batch = "gold" }}
"""


@dataclass(frozen=True)
class Seen:
    """What a user can see of a service at rest."""

    standings: dict
    status: list
    matter_metrics: dict
    metric_types: dict
    records: dict
    dead_letters: list


def as_released(now, then):
    """Leaves out of `now` the fields and metrics that the release did not have."""
    if isinstance(then, Seen):
        return Seen(**as_released(vars(now), vars(then)))
    if isinstance(then, dict):
        return {name: as_released(now[name], value) for name, value in then.items()}
    if isinstance(then, list):
        return [as_released(*pair) for pair in zip(now, then, strict=True)]
    return now


def succeeded(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def settings(bus, more_codes=""):
    path = bus.folder / ("mended.toml" if more_codes else "settings.toml")
    path.write_text(SETTINGS.format(topic=bus.topic("platform"), more_codes=more_codes))
    return "--settings", str(path)


def start(bus, folder, *flags):
    bus.start(flags=("--partitions", str(PARTITIONS), "--signing-key", str(folder / "service.key"), *flags))


def code_on_platform(bus, documents, code="Yes", **fields):
    rows = [{"type": "coded", "workspace": "mapped", "doc": {"id": each}, "code": code} | fields for each in documents]
    bus.produce("platform", rows)


def standings(bus):
    return {each["matter_id"]: each for each in json.loads(ready_text(bus.worker, "/matters"))}


def look(bus):
    families = list(text_string_to_metric_families(ready_text(bus.worker, "/metrics")))
    samples = [sample for family in families for sample in family.samples if "matter" in sample.labels]
    letters = succeeded(bus.command("dead-letters", "--json", *settings(bus))).splitlines()
    return Seen(
        standings=standings(bus),
        status=json.loads(succeeded(bus.command("status", "--json"))),
        matter_metrics={(sample.name, *sample.labels.items()): sample.value for sample in samples},
        metric_types={family.name: family.type for family in families},
        records={name: sorted((r.partition, r.offset, r.value) for r in bus.records(name)) for name in OUTPUTS},
        dead_letters=sorted(map(json.loads, letters), key=lambda each: sorted(each.items())),
    )


def published(bus):
    """Each event with its signature."""
    return sorted((record.value, record.headers) for record in bus.records("certifications"))


def caches(bus):
    return [bus.folder / "worker" / "data" / "ledger" / f"{number}.sqlite" for number in range(PARTITIONS)]


def await_saved_caches(bus):
    def saved(path):
        with closing(sqlite3.connect(path)) as database:
            return database.execute("SELECT max(position) FROM checkpoint").fetchone()[0]

    partitions = [record.partition for record in bus.records("matter-log")]
    eventually(lambda: list(map(saved, caches(bus))), list(map(partitions.count, range(PARTITIONS))).__eq__)


def play_matters(bus):
    """Leaves a matter in each state that the release can store."""
    for matter in ("certified", "withdrawn", "closed", "one-short", "mapped"):
        bus.register(matter, POSITIVES)
    bus.register("advised", POSITIVES, rule="qpet")
    bus.register("finite", POSITIVES, rule="qbcb-finite", sample_size=1500, population_size=2000)
    bus.register("target", POSITIVES[:10], rule="target", target=0.74)
    bus.register("cutoff", POSITIVES, ranking_digest="R", positive_ranks=list(range(300, 0, -10)))
    bus.register("topped-up", MANY[:34], **TOP_UP)
    bus.register("to-top-up", MANY[:34], **TOP_UP)
    bus.produce("gold-samples", [b"not a sample"])
    bus.await_commits("gold-samples")

    for matter in ("certified", "withdrawn", "closed", "advised", "finite", "target"):
        bus.code(matter, ["other", *POSITIVES[:28]])
    for matter in ("topped-up", "to-top-up"):
        bus.code(matter, MANY[:31])
    bus.code("one-short", POSITIVES[:27])
    bus.code("one-short", POSITIVES[27:], purpose="sample")
    code_on_platform(bus, POSITIVES[:27])
    code_on_platform(bus, POSITIVES[28:], batch="gold")
    code_on_platform(bus, POSITIVES[28:], type="viewed")
    code_on_platform(bus, POSITIVES[27:28], "Hot")
    bus.code("certified", ["other"], "maybe")
    bus.produce("reviewed-documents", [b"not JSON"])
    bus.await_commits(*INPUTS)

    bus.code("withdrawn", POSITIVES[:1], "cleared")
    bus.register("topped-up", MANY, "s2", supersedes="s1", reason="The planned top-up.", **TOP_UP)
    bus.standing("closed", state="certified")
    succeeded(bus.command("close", "closed"))


def write_evidence(bus, folder):
    """Draws a sample and reviews its population, on the topics and in files."""

    def write(name, rows):
        with (folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(rows)
        return folder / name

    def coded(documents):
        return [("document_id", "relevant"), *((each, int(each in RELEVANT)) for each in documents)]

    population = write("population.csv", [["document_id"], *zip(POPULATION)])
    seed = ("--seed", "5f0c8a7d31e94b6f82d0c4a19e73b5d6")
    succeeded(command("sample", population, "--size", 100, "--out", folder / "sheet.csv", *seed))
    with (folder / "sheet.csv").open(encoding="utf-8-sig") as file:
        sheet = write("coded.csv", coded(row["document_id"] for row in csv.DictReader(file)))
    review, sealed = write("review.csv", coded(POPULATION)), ("--protocol", folder / "sheet.protocol.json")
    succeeded(bus.command("register", sheet, "--matter", "drawn", "--wait", 60, *sealed))
    succeeded(bus.command("send", review, "--matter", "drawn"))
    bus.standing("drawn", state="certified", documents_reviewed=len(POPULATION))

    signed = (*sealed, *seed, "--sign", folder / "service.key")
    succeeded(bus.command("export", "drawn", "--out", folder / "exported.json", *signed))
    succeeded(
        command("check", "--sample", sheet, "--decisions", review, "--evidence", folder / "checked.json", *signed)
    )
    succeeded(bus.command("export", "topped-up", "--force", "--out", folder / "topped-up.json"))


def verified(folder):
    """What `verify` finds in each piece of evidence, less its wording."""
    signer, service = ("--key", folder / "service.pub"), ("--service-key", folder / "service.pub")
    drawn = (*signer, "--population", folder / "population.csv", "--protocol", folder / "sheet.protocol.json")
    found = {}
    for name, flags in {"exported": drawn + service, "checked": drawn, "topped-up": service}.items():
        result = json.loads(command("verify", folder / f"{name}.json", "--json", *flags).stdout)
        found[name] = {field: result[field] for field in ("verdict", "standing", "stop", "failures")}
        found[name]["proved"] = {finding["check"]: True for finding in result["proved"]}
    return found


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """The folder from which the release is imported."""
    folder, git = tmp_path_factory.mktemp("release"), ["git", "-C", Path(__file__).parents[2]]
    try:
        archive = subprocess.run([*git, "archive", RELEASE, "stream"], capture_output=True, check=True).stdout
    except (FileNotFoundError, subprocess.CalledProcessError):
        pytest.skip(f"git, or commit {RELEASE} of this repository's history, is absent")
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder / "stream"


@dataclass(frozen=True)
class Left:
    """What the release left, with its worker stopped."""

    bus: Bus
    seen: Seen
    published: list
    verified: dict


@pytest.fixture(scope="module")
def left(release, broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("upgrade")
    with closing(Bus(broker.bootstrap, folder.name, folder)) as bus:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("PYTHONPATH", str(release))
            imported = subprocess.check_output([sys.executable, "-c", "import stopcert; print(stopcert.__file__)"])
            assert Path(imported.decode().strip()).is_relative_to(release)

            bus.create("platform")
            bus.create("reviewed-documents", partitions=3)
            bus.produce("reviewed-documents", bus.decisions("backlog", BACKLOG, "not_relevant"))
            succeeded(command("keygen", "--out", folder / "service.key"))
            start(bus, folder, *settings(bus))
            play_matters(bus)
            write_evidence(bus, folder)
            bus.await_commits(*INPUTS)
            await_saved_caches(bus)
            succeeded(bus.command("backup", folder / "log.backup", *settings(bus)))
            seen = look(bus)
            bus.stop()
            found = verified(folder)
        yield Left(bus, seen, published(bus), found)


def test_the_release_wrote_every_kind_of_thing(left):
    assert {name: each["state"] for name, each in left.seen.standings.items()} == {
        **dict.fromkeys(("certified", "finite", "target", "cutoff", "drawn"), "certified"),
        **dict.fromkeys(("withdrawn", "one-short", "mapped", "topped-up", "to-top-up"), "reviewing"),
        "advised": "advised",
        "closed": "closed",
        "backlog": "awaiting_sample",
    }
    logged = {json.loads(value)["kind"] for _, _, value in left.seen.records["matter-log"]}
    assert logged >= {"decisions", "packed_decisions", "registration", "dead_letters", "close"}
    assert len(left.seen.dead_letters) == 4


def test_its_evidence_verifies(left):
    assert [each["verdict"] for each in left.verified.values()] == ["certified", "certified", "not_stopped"]
    assert {"signature", "service", "draw"} <= set(left.verified["exported"]["proved"])
    assert as_released(verified(left.bus.folder), left.verified) == left.verified


def test_its_backup_restores_to_the_same_standings_and_signed_events(left, bus):
    succeeded(bus.command("restore", left.bus.folder / "log.backup"))
    start(bus, left.bus.folder)
    assert as_released(standings(bus), left.seen.standings) == left.seen.standings
    assert published(bus) == left.published


def test_a_worker_goes_on_from_where_the_release_stopped(left):
    bus, folder = left.bus, left.bus.folder
    start(bus, folder, *settings(bus))
    assert as_released(look(bus), left.seen) == left.seen

    # Every input partition gets a record, so that any old one read again would be counted before it.
    for number in range(3):
        [event] = bus.decisions("backlog", [BACKLOG[number]], "cleared")
        bus.producer.send(bus.topic("reviewed-documents"), json.dumps(event).encode(), partition=number).get(30)
    # Only an index of what the release logged can tell that these are repeats, and older than what stands.
    bus.code("backlog", BACKLOG[3:6])
    bus.code("backlog", BACKLOG[6:9], "cleared", reviewed_at="2020-01-01T00:00:00Z")
    bus.code("one-short", POSITIVES[27:28])
    bus.code("topped-up", MANY)
    bus.code("closed", POSITIVES[:1], "cleared")
    bus.code("finite", POSITIVES[:10], "cleared")
    code_on_platform(bus, ["other"], "No")
    bus.register("to-top-up", MANY, "s2", supersedes="s1", reason="The planned top-up.", **TOP_UP)
    bus.await_commits(*INPUTS)
    assert bus.metric("stopcert_records_total", input="decisions") == 9 + 1 + len(MANY) + 1 + 10 + 1
    assert bus.metric("stopcert_records_total", input="samples") == 1
    bus.standing("backlog", documents_reviewed=len(BACKLOG) - 3)
    bus.standing("one-short", state="certified", stop_rank=28)
    bus.standing("topped-up", state="certified", stop_rank=109)
    bus.standing("to-top-up", positives=len(MANY), found=31)
    bus.standing("finite", state="reviewing", found=18)
    bus.standing("mapped", state="reviewing", documents_reviewed=28, dead_letters=1)

    succeeded(bus.command("dead-letters", "--replay", "--matter", "mapped", *settings(bus, ', Hot = "relevant"')))
    bus.standing("mapped", state="certified", dead_letters=0)
    bus.standing("closed", **left.seen.standings["closed"])
    new = [json.loads(value) for value, headers in published(bus) if (value, headers) not in left.published]
    assert sorted(zip((event["subject"] for event in new), kinds(new), strict=True)) == [
        ("finite", "stop-withdrawn"),
        ("mapped", "stop-certified"),
        ("one-short", "stop-certified"),
        ("to-top-up", "sample-registered"),
        ("topped-up", "stop-certified"),
    ]
    assert len(published(bus)) == len(left.published) + len(new)
    assert len(bus.records("dead-letters")) == len(left.seen.records["dead-letters"])
    assert "anew" not in bus.worker.log.read_text()

    # One file then holds what both releases logged and signed.
    succeeded(bus.command("export", "topped-up", "--out", folder / "both.json"))
    succeeded(command("verify", folder / "both.json", "--service-key", folder / "service.pub"))
