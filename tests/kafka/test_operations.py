"""Runs the commands of docs/engineers/operations.md as they are written."""

import gzip
import os
import re
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from kafka import TopicPartition

from stopcert.client.admin import Admin
from stopcert.client.matters.matter_log import back_up, read_erased, restore
from stopcert.client.read import read_rows
from stopcert.client.topics import Topics
from stopcert.core.entries import Erased
from stopcert.core.errors import BadInputError, DamagedLogError
from tests.histories import POSITIVES, population_pieces
from tests.kafka.bus import eventually, ready_text

PAGE = (Path(__file__).parents[2] / "docs/engineers/operations.md").read_text()
OURS = ("matter-log", "standings", "gold-samples", "certifications", "dead-letters")


def follow(bus, heading):
    script = re.search(rf"^#+ {heading}$.*?```sh\n(.*?)```", PAGE, re.MULTILINE | re.DOTALL)[1]
    variables = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "STOPCERT_BOOTSTRAP": bus.bootstrap,
        "STOPCERT_PREFIX": bus.prefix,
    }
    command = ["sh", "-ec", script.replace(" stopcert.", f" {bus.prefix}.")]
    done = subprocess.run(command, cwd=bus.folder, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def come_to_rest(bus):
    """A slow worker can end before it has committed or left its group, and then counts until its session times out."""
    bus.await_commits("gold-samples", "reviewed-documents")
    bus.stop()
    group = f"{bus.prefix}.intake"
    eventually(lambda: not bus.admin.describe_groups([group])[group]["members"])


def published(bus, matter):
    return [record.value for record in bus.records("certifications") if record.key == matter.encode()]


def draw_round(bus, matter, prefix="", **fields):
    """Lists 60 documents, the positives among them, and gives the 25 that are drawn. It takes two records."""
    ids = [prefix + name for name in (*POSITIVES, *(f"d{number}" for number in range(30)))]
    request = {"action": "audit", "matter_id": matter, "request_id": "r", "size": 25, "seed": "s"} | fields
    bus.produce("gold-samples", [*population_pieces(ids, matter=matter), request], matter.encode())
    eventually(lambda: bus.standing(matter)["audit"])
    return next(each["data"]["document_ids"] for each in bus.events(matter) if "audit-drawn" in each["type"])


def test_a_restored_backup_loses_nothing_that_came_after_it(bus, caplog):
    topics, spare = Topics(prefix=bus.prefix), Topics(prefix=bus.prefix, matter_log=bus.topic("spare"))
    bus.start(flags=["--partitions", "1"])
    for matter in ("before", "after"):
        bus.register(matter, POSITIVES)
        bus.standing(matter, required=28)
        bus.code(matter, POSITIVES[:28])
        bus.standing(matter, state="certified")
    bus.code("audited", POSITIVES)
    bus.code("audited", draw_round(bus, "audited"), "not_relevant")
    bus.standing("audited", state="certified", documents_reviewed=55)
    with closing(Admin(bus.bootstrap, topics)) as admin:
        eventually(lambda: sum(admin.intake_positions().values()) == 2 + 2 * 28 + 2 + 55)
    eventually(
        lambda: (
            sum(row.published for row in read_rows(bus.bootstrap, topics))
            == len({record.value for record in bus.records("certifications")})
        )
    )
    follow(bus, "Backup")
    assert (bus.folder / "log.backup").stat().st_mode & 0o077 == 0
    with pytest.raises(BadInputError, match="A worker is running"):
        restore(bus.bootstrap, spare, bus.folder / "log.backup")
    bus.code("after", POSITIVES[:1], "cleared")
    bus.standing("after", state="reviewing")
    standings, events = bus.worker.await_json("/matters"), [record.value for record in bus.records("certifications")]

    come_to_rest(bus)
    # The new topic's first record is at an offset that intake had passed in the old one.
    bus.delete("gold-samples")
    bus.create("gold-samples")
    bus.register("new", POSITIVES)
    assert "last heard of them: 'after' (reviewing)." in follow(bus, "Restore").stderr
    bus.delete("certifications")
    bus.start()
    standings.append(bus.standing("new", required=28))
    bus.worker.await_json("/matters", standings.__eq__)
    eventually(lambda: bus.metric("stopcert_records_total", input="decisions") == 1)
    assert sorted(published(bus, "before") + published(bus, "after") + published(bus, "audited")) == sorted(events)
    # The new topic's sequences say nothing about a backup of the old one.
    come_to_rest(bus)
    restore(bus.bootstrap, spare, bus.folder / "log.backup")
    assert re.search(r"'after' .* 'audited' .* 'before' .* 'new'", caplog.text)


def test_an_erased_matter_is_gone_and_the_others_are_as_they_were(bus):
    topics, spare = Topics(prefix=bus.prefix), bus.folder / "spare.backup"
    bus.start(flags=["--partitions", "1"])
    secret = [f"acme-{name}" for name in POSITIVES]
    for matter, positives in (("acme", secret), ("kept", POSITIVES)):
        bus.register(matter, positives)
        bus.standing(matter, required=28)
        bus.code(matter, positives[:28])
        bus.code(matter, positives[28:29], "maybe")
        bus.standing(matter, state="certified", dead_letters=1)
    with pytest.raises(BadInputError, match="A worker is running"):
        back_up(bus.bootstrap, topics, spare, ["acme"])
    come_to_rest(bus)
    with pytest.raises(BadInputError, match="'kept' has dead letters"):
        back_up(bus.bootstrap, topics, spare, ["acme"])
    bus.register("late", POSITIVES)
    with pytest.raises(BadInputError, match="offset 2 is not in the log yet"):
        back_up(bus.bootstrap, topics, spare, ["acme"])

    bus.start()
    assert bus.command("dead-letters", "--dismiss", "--matter", "kept").returncode == 0
    draw_round(bus, "acme", "acme-", target=0.99, supersedes="s1", reason="The coder left.")
    bus.code("audited", POSITIVES)
    drawn = draw_round(bus, "audited")
    kept = [bus.standing("audited"), bus.standing("kept", dead_letters=0), bus.standing("late", required=28)]
    events = published(bus, "kept") + published(bus, "audited")
    come_to_rest(bus)
    with pytest.raises(BadInputError, match="no matter 'acne'"):
        back_up(bus.bootstrap, topics, spare, ["acme", "acne"])
    assert all("acme" in repr(bus.records(name)) for name in OURS)
    follow(bus, "Erasing a matter")
    assert b"acme" not in gzip.decompress((bus.folder / "kept.backup").read_bytes())
    assert sorted(path.name for path in bus.folder.iterdir()) == ["kept.backup", "worker"]
    shutil.rmtree(bus.folder / "worker" / "data")

    bus.start()
    assert bus.worker.await_json("/matters?all=true") == kept
    assert published(bus, "kept") + published(bus, "audited") == events
    bus.code("audited", drawn, "not_relevant")
    bus.standing("audited", state="certified")
    bus.code("acme", secret, "cleared")
    bus.code("acme", secret[:1], "maybe")
    bus.register("acme", secret)
    bus.code("late", POSITIVES[:28])
    bus.standing("late", state="certified")
    assert bus.metric("stopcert_ignored_decisions_total") == len(secret) + 1
    (bus.folder / "late.csv").write_text("document_id,decision\nD-1,relevant\n")
    assert bus.command("close", "audited").returncode == 0
    for matter, said in (("acme", ["erased"]), ("audited", ["closed"]), ("kept", [])):
        sent = bus.command("send", bus.folder / "late.csv", "--matter", matter)
        assert (sent.returncode, re.findall(r"is (\w+), so none of these", sent.stderr)) == (0, said)
    assert "erased matter" in bus.command("dead-letters").stdout
    shown = [repr(bus.records(name)) for name in OURS if name != "gold-samples"]
    assert "acme" not in "".join(shown + [ready_text(bus.worker, path) for path in ("/", "/metrics")])

    come_to_rest(bus)
    again = Topics(prefix=bus.prefix, matter_log=bus.topic("again"))
    back_up(bus.bootstrap, topics, spare, ["late"])
    restore(bus.bootstrap, again, spare)
    assert read_erased(bus.bootstrap, again) == Erased().adding(["acme", "late"])
    assert repr(bus.records("again")).count("erased") == 1


def test_backup_and_restore_refuse_what_would_lose_or_mix_records(bus):
    topics, path = Topics(prefix=bus.prefix), bus.folder / "log.backup"
    bus.create("matter-log")
    values = [bytes([number]) * 900_000 for number in range(3)]
    bus.produce("matter-log", values, b"m")
    back_up(bus.bootstrap, topics, path)
    with pytest.raises(BadInputError, match="never overwritten"):
        back_up(bus.bootstrap, topics, path)
    with pytest.raises(BadInputError, match="is not empty"):
        restore(bus.bootstrap, topics, path)
    for start in (1, 3):
        bus.admin.delete_records({TopicPartition(topics.matter_log, 0): start})
        with pytest.raises(DamagedLogError, match="has lost offset 0"):
            back_up(bus.bootstrap, topics, bus.folder / "damaged.backup")
    assert list(bus.folder.iterdir()) == [path]

    bus.create("wide", partitions=2)
    with pytest.raises(BadInputError, match="has 2 partitions, and the backup has 1"):
        restore(bus.bootstrap, Topics(prefix=bus.prefix, matter_log=bus.topic("wide")), path)
    new, cut = Topics(prefix=bus.prefix, matter_log=bus.topic("new")), bus.folder / "cut.backup"
    cut.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(BadInputError, match="cut short"):
        restore(bus.bootstrap, new, cut)
    assert restore(bus.bootstrap, new, path) == {b"m": 3}
    assert [(record.offset, record.value) for record in bus.records("new")] == list(enumerate(values))
