"""A platform's own events, end to end: mappings, codecs, doctor, and dead letters with their replay."""

import json
from contextlib import closing

import pytest
from confluent_kafka import Producer

from tests.kafka.bus import Bus, eventually
from tests.platforms import as_bytes, avro, ce_headers, change, cloudevent, framed, row, schema_registry

CODECS = ("gzip", "snappy", "lz4", "zstd")
POSITIVES = [f"P-{number}" for number in range(14)]
INPUT = """
[[input]]
topic = "{topic}"
matter-field = "workspace"
document-field = "doc"
decision-field = "code"
codes = {{ Yes = "relevant", No = "not_relevant"{codes} }}
sample = {{ batch = "gold" }}
{more}
"""
MORE = {
    "json": """
only = { type = "coded" }
[[input.mapping]]
[[input.mapping]]
matter-suffix = "-pricing"
decision-field = "issues"
codes = { Pricing = "relevant" }
other-codes = "not_relevant"
if-absent = "skip"
""",
    "cloudevents": 'envelope = "cloudevents"',
    "debezium": 'envelope = "debezium"',
    "avro": 'encoding = "avro"',
}


class Platform(Bus):
    def settings(self, name, codes=""):
        inputs = [INPUT.format(topic=self.topic(topic), codes=codes, more=more) for topic, more in MORE.items()]
        (self.folder / name).write_text(f'schema-registry = "{self.registry.url}"\n' + "".join(inputs))
        return "--settings", str(self.folder / name)

    def send(self, topic, values, codec="none", **parts):
        """By librdkafka, which shares no code with the readers. A value may be a (value, headers) pair."""
        producer = Producer({"bootstrap.servers": self.bootstrap, "compression.type": codec, "linger.ms": 50})
        for value in values:
            value, headers = value if isinstance(value, tuple) else (value, ())
            producer.produce(self.topic(topic), as_bytes(value), headers=list(headers), partition=0, **parts)
        assert producer.flush(60) == 0

    def ends(self, *names):
        return {name: len(self.records(name)) for name in names}

    def letters(self, *argv):
        result = self.command("dead-letters", "--json", *argv)
        return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture(scope="module")
def platform(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("platform")
    with closing(Platform(broker.bootstrap, folder.name, folder)) as bus, schema_registry() as bus.registry:
        for topic in MORE:
            bus.create(topic)
        bus.start(flags=bus.settings("stopcert.toml"))
        yield bus


@pytest.mark.parametrize("codec", CODECS)
def test_every_format_is_read_under_every_codec(platform, matter, codec):
    def coded(name, **fields):
        # Long enough for librdkafka to find compression worthwhile.
        return row(name + "x" * 300, workspace=matter, **fields)

    platform.send("json", [coded("plain", type="coded"), framed(5, coded("framed", type="coded"))], codec)
    platform.send("cloudevents", [cloudevent(coded("structured")), (coded("binary"), ce_headers())], codec)
    changes = [change("r", after=coded("kept")), change("c", after=coded("gone")), change("d", coded("gone")), None]
    platform.send("debezium", changes, codec)
    platform.send("avro", [framed(1, avro(coded("avro")))], codec)
    platform.await_commits(*MORE)
    platform.standing(matter, documents_reviewed=6, dead_letters=0)


def test_one_topic_gives_each_issue_its_own_certificate_and_the_samples_coding_none(platform, matter):
    filtered = platform.metric("stopcert_filtered_records_total")
    for name in matter, f"{matter}-pricing":
        platform.register(name, POSITIVES, found_when="coded_relevant")
        platform.standing(name, required=14)
    coded = [row(name, workspace=matter, type="coded", issues=["Safety"]) for name in POSITIVES]
    priced = [event | {"issues": ["Safety", "Pricing"]} for event in coded]
    platform.send("json", [*coded, *(event | {"batch": "gold"} for event in priced), {"type": "viewed"}, None])
    platform.standing(matter, state="certified", stop_rank=14)
    eventually(lambda: platform.metric("stopcert_filtered_records_total") == filtered + 2)
    platform.standing(f"{matter}-pricing", state="reviewing", found=0, documents_reviewed=14)
    platform.send("json", priced)
    platform.standing(f"{matter}-pricing", state="certified")


def test_intake_waits_for_a_registry_that_is_down_and_shows_its_lag(platform, matter):
    registry = platform.registry
    registry.answers["schemas/ids/2"], registry.outage = registry.answers["schemas/ids/1"], (503, {})
    platform.send("avro", [framed(2, avro(row(workspace=matter)))])
    eventually(lambda: "status 503" in platform.worker.log.read_text())
    waiting = platform.metric("stopcert_lag_records", stage="intake")
    registry.outage = None
    platform.standing(matter, documents_reviewed=1, dead_letters=0)
    assert waiting == 1
    eventually(lambda: platform.metric("stopcert_lag_records", stage="intake") == 0)


def test_doctor_shows_how_compressed_records_would_be_read_and_writes_nothing(platform, bus):
    bus.create("theirs", retention_ms=3_600_000)
    bus.create("gold-samples", retention_ms=604_800_000)
    more = 'time-field = "when"\nskip = { type = "viewed" }'
    inputs = [INPUT.format(topic=bus.topic(name), codes="", more=more) for name in ("theirs", "misspelt")]
    (bus.folder / "doctor.toml").write_text("".join(inputs))
    values = [row("D-1"), row("POSITIVE", batch="gold"), row(type="viewed"), row("POSITIVE", "Hot", batch="gold")]
    for value, codec in zip(values, CODECS, strict=True):
        Platform.send(bus, "theirs", [value | {"text": "x" * 999}], codec)

    result = bus.command("doctor", "--settings", bus.folder / "doctor.toml")
    assert result.returncode == 1, result.stderr
    for line in (
        f"PROBLEM  {bus.prefix}.misspelt is missing.",
        f"ok       {bus.prefix}.matter-log is missing, and will be created.",
        f"PROBLEM  {bus.prefix}.gold-samples has retention.ms=604800000 (needs -1).",
        f"warning  {bus.prefix}.theirs is kept for 1.0 hours.",
        "up to 4 records are unread.",
        "the last 4: decisions 2, skipped 1, dead letters 1.",
        "offset 0: matter acme, document D-1, relevant, at 20",
        "offset 1: matter acme, the sample's own coding",
        "offset 2: skipped",
        "offset 3: dead letter (unknown_decision). code is not a known code.",
        "none of these records has when.",
    ):
        assert line in result.stdout
    assert "POSITIVE" not in result.stdout
    assert {name for name in bus.admin.list_topics() if name.startswith(bus.prefix)} == {
        bus.topic("theirs"),
        bus.topic("gold-samples"),
    }
    assert bus.prefix not in str(bus.admin.list_groups())


def test_a_replay_applies_an_overturn_once_at_its_own_time(platform, matter):
    def event(document, code, minute, **fields):
        return row(document, code, matter, **fields), ce_headers(time=f"2026-03-01T10:{minute:02}:00Z")

    platform.register(matter, POSITIVES, found_when="coded_relevant")
    platform.send("cloudevents", [event(name, "Yes", 0) for name in POSITIVES])
    platform.standing(matter, state="certified")
    # An overturn; one that was itself overturned, by time and then by offset; the sample's coding; one past mending.
    late = [event("P-0", "Nope", 1), event("P-1", "Nope", 1), event("P-1", "Yes", 2), event("P-2", "Nope", 1)]
    late += [event("P-2", "Yes", 1), event("SECRET", "Nope", 1, batch="gold"), event("D-1", "???", 1)]
    platform.send("cloudevents", late, key=b"key")
    platform.standing(matter, state="certified", dead_letters=5)
    platform.await_commits("cloudevents")
    assert "SECRET" not in str(platform.records("dead-letters"))

    mended = (*platform.settings("mended.toml", ', Nope = "not_relevant"'), "--matter", matter)
    listing = platform.command("dead-letters", *mended).stdout
    assert "unknown_decision: 5\n        4  Readable now" in listing
    assert "1  code is not a known code" in listing
    assert platform.command("dead-letters", "--dismiss", "--matter", matter).returncode == 2

    inputs = platform.ends("cloudevents", "reviewed-documents")
    result = {"replayed": 4, "decisions": 4, "dismissed": 0, "left": 1, "still_counted": 0}
    assert platform.letters(*mended, "--replay") == [result]
    after = platform.standing(matter, dead_letters=1)
    assert (after["state"], after["found"], after["documents_reviewed"]) == ("reviewing", 13, 14)
    assert platform.letters(*mended, "--replay", "--dismiss")[0]["dismissed"] == 1
    assert platform.standing(matter, dead_letters=0) == after | {"dead_letters": 0, "warnings": []}
    eventually(lambda: {letter["state"] for letter in platform.letters(*mended)} == {"settled"})
    assert [event["type"].split(".")[1] for event in platform.events(matter)][1:] == [
        "stop-certified",
        "stop-withdrawn",
    ]
    assert platform.ends(*inputs) == inputs


def test_a_replay_is_safe_to_run_twice_while_no_worker_runs(bus, matter):
    bus.start()
    # Plain records in the platform's own words, and one dated far ahead.
    ahead = bus.decisions(matter, ["D-9"], reviewed_at="2999-01-01T00:00:00Z")
    bus.produce("reviewed-documents", [*bus.decisions(matter, "AB", "Yes"), *bus.decisions(matter, "C", "?")], b"k")
    bus.produce("reviewed-documents", [*bus.decisions(matter, "D", "Yes"), *ahead], b"k")
    bus.standing(matter, dead_letters=5)
    bus.await_commits("reviewed-documents")
    bus.stop()
    (bus.folder / "s.toml").write_text(f"""[[input]]
topic = "{bus.topic("reviewed-documents")}"
matter-field = "matter_id"
document-field = "document_id"
decision-field = "decision"
time-field = "reviewed_at"
codes = {{ Yes = "relevant", relevant = "relevant" }}""")
    for _ in range(2):
        result = bus.command("dead-letters", "--replay", "--settings", bus.folder / "s.toml")
        assert result.returncode == 1
        assert result.stdout.startswith(
            "Replayed: 3 (decisions: 3). Dismissed: 0. Left: 2.\nThe standings still count 1"
        )
    bus.start()
    bus.standing(matter, documents_reviewed=3, dead_letters=3)
