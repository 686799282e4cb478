"""Posts to routes that run in this process and write to a real broker."""

import gzip
import json
import signal
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest
from cloudevents.core.bindings.http import to_binary_event, to_structured_event
from cloudevents.core.v1.event import CloudEvent

from stopcert.core.entries import NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.service.web import posts
from stopcert.service.web.posts import input_writer
from stopcert.wire.times import now_micros, sending_order
from tests.kafka.bus import eventually
from tests.platforms import CODING_SCHEMA, MILLIS, avro, cloudevent, framed, reader, row
from tests.routes import as_lines, decision, posting_routes, serving

POSITIVES = [f"P-{number}" for number in range(14)]


@pytest.fixture(autouse=True)
def patience(monkeypatch):
    """A busy machine must not turn a 202 into a 503."""
    monkeypatch.setattr(input_writer, "CONFIRM_SECONDS", 60)


@pytest.fixture(scope="module")
def client(live):
    with serving(posting_routes(live.bootstrap)) as own:
        yield own


def accepted(answer):
    assert answer.status_code == 202, answer.text
    return answer.json()["accepted"]


def test_decisions_in_every_form_lead_to_a_certificate(live, client, matter):
    live.register(matter, POSITIVES)
    found = [decision(each, matter=matter) for each in POSITIVES]
    zipped = gzip.compress(as_lines(found[9:]))
    assert accepted(client.post("/decisions", json.dumps(found[0], indent=2))) == 1
    assert accepted(client.post("/decisions", json=found[1:5])) == 4
    assert accepted(client.post("/decisions", json=[])) == 0
    assert accepted(client.post("/decisions", iter([as_lines(found[5:7]), as_lines(found[7:9])]))) == 4
    assert accepted(client.post("/decisions", zipped, headers={"Content-Encoding": "gzip"})) == 5
    assert live.standing(matter, state="certified")["documents_reviewed"] == 14


def test_the_later_decision_stands_within_a_request_and_across_them_though_the_clock_goes_back(
    live, client, matter, monkeypatch
):
    # A tie would go to `cleared`. The filler puts the two decisions on A into different batches.
    filler = [decision(f"D-{number}", "not_relevant", matter) for number in range(4000)]
    first = [decision("A", "cleared", matter), *filler, decision("A", matter=matter), decision("B", "cleared", matter)]
    for _ in range(2):
        accepted(client.post("/decisions", json=first))
    monkeypatch.setattr(posts, "now_micros", lambda: now_micros() - 3600 * 10**6)
    accepted(client.post("/decisions", json=[decision("B", matter=matter), decision("end", matter=matter)]))
    assert live.standing(matter, documents_reviewed=4003)["dead_letters"] == 0


def test_only_requests_that_got_202_are_in_the_topic_each_in_its_order(bus):
    bus.create("reviewed-documents", partitions=3)
    sent = {f"m{n}": [decision(f"D-{k}", matter=f"m{n}") for k in range(20)] for n in range(8)}
    with serving(posting_routes(bus.bootstrap, bus.prefix)) as own:
        assert own.post("/decisions", json=[*sent["m0"], decision(code="maybe")]).status_code == 400
        with ThreadPoolExecutor(8) as pool:
            counts = pool.map(lambda batch: [accepted(own.post("/decisions", json=r)) for r in batch], sent.values())
            assert sum(map(sum, counts)) == 160
        records = bus.records("reviewed-documents")
    assert {name: [json.loads(r.value) for r in records if r.key == name.encode()] for name in sent} == sent
    assert len(records) == 160


def test_a_silent_broker_gives_503_and_what_it_writes_late_loses_to_later_requests(broker, bus, monkeypatch):
    bus.create("reviewed-documents")
    with serving(posting_routes(bus.bootstrap, bus.prefix)) as own:
        accepted(own.post("/decisions", json=decision("first")))
        with monkeypatch.context() as brief:
            brief.setattr(input_writer, "CONFIRM_SECONDS", 0.2)
            broker.process.send_signal(signal.SIGSTOP)
            try:
                silent = own.post("/decisions", json=decision())
            finally:
                broker.process.send_signal(signal.SIGCONT)
        assert (silent.status_code, "did not confirm" in silent.text) == (503, True)
        eventually(lambda: own.post("/decisions", json=decision()).status_code == 202)
        accepted(own.post("/decisions", json=decision(code="cleared")))
    last = max(bus.records("reviewed-documents"), key=lambda record: sending_order(record.timestamp, record.offset))
    assert json.loads(last.value) == decision(code="cleared")


def test_a_topic_that_is_missing_or_refuses_gives_503_until_it_is_mended(bus):
    topic = bus.topic("theirs")
    with serving(posting_routes(bus.bootstrap, bus.prefix, [reader(f'topic = "{topic}"')])) as own:
        missing = own.post(f"/inputs/{topic}", json=row())
        assert (missing.status_code, f"The topic {topic} is missing" in missing.text) == (503, True)
        bus.create("theirs", max_message_bytes=1000)
        refused = own.post(f"/inputs/{topic}", json=row(notes="n" * 2000))
        assert (refused.status_code, "MessageSizeTooLarge" in refused.text) == (503, True)
        accepted(own.post(f"/inputs/{topic}", json=row()))
    assert [json.loads(record.value) for record in bus.records("theirs")] == [row()]


def test_a_compacted_topic_is_named_as_the_reason_for_refusing_a_post_with_no_key(bus):
    topic = bus.topic("theirs")
    bus.create("theirs", cleanup_policy="compact")
    with serving(posting_routes(bus.bootstrap, bus.prefix, [reader(f'topic = "{topic}"')])) as own:
        refused = own.post(f"/inputs/{topic}", json=row())
        assert (refused.status_code, "cleanup.policy=delete" in refused.text) == (503, True), refused.text
        accepted(own.post(f"/inputs/{topic}?key=acme/D-1", json=row()))
    assert len(bus.records("theirs")) == 1


def test_cloudevents_in_each_mode_are_read_as_if_they_had_come_by_kafka(bus):
    topic = bus.topic("theirs")
    bus.create("theirs", partitions=3)
    mapping = reader(f"""
        topic = "{topic}"
        envelope = "cloudevents"
        document-field = "$event.subject"
        only = {{ "$event.type" = "coded" }}
        sample = {{ "$headers.Batch" = "control" }}
    """)
    moment, odd = datetime.fromtimestamp(MILLIS / 1000, UTC), 'Bates "é" 100%'

    def event(subject, data, kind="coded"):
        return CloudEvent({"id": "1", "source": "/review", "type": kind, "time": moment, "subject": subject}, data)

    messages = [to_binary_event(event(odd, row())), to_structured_event(event("B", row(code="No")))]
    messages.append(to_binary_event(event("C", "[not\nJSON", "noted")))
    batch = {"Content-Type": "application/cloudevents-batch+json", "batch": "control"}
    with serving(posting_routes(bus.bootstrap, bus.prefix, [mapping])) as own:
        for message in messages:
            assert accepted(own.post(f"/inputs/{topic}", message.body, headers=message.headers)) == 1
        both = [cloudevent(row(), subject=name) for name in "DE"]
        assert accepted(own.post(f"/inputs/{topic}", json=both, headers=batch)) == 2
    records = bus.records("theirs")
    coded = [(odd, RELEVANT), ("B", NOT_RELEVANT), *((name, RELEVANT + SAMPLE_CODING) for name in "DE")]
    assert [each[:4] for record in records for each in mapping.read(record)] == [
        ("acme", document, code, MILLIS * 1000) for document, code in coded
    ]
    assert [record.partition for record in records] == [0] * 5


def test_an_avro_value_is_written_as_it_is_with_its_key(bus, tmp_path):
    topic, value = bus.topic("theirs"), framed(7, avro(row("[\n] ")))
    bus.create("theirs")
    (tmp_path / "coding.avsc").write_text(json.dumps(CODING_SCHEMA))
    settings = f'topic = "{topic}"\nencoding = "avro"\nschemas = {{ 7 = "coding.avsc" }}\nmatter-field = "$key"'
    mapping = reader(settings, folder=tmp_path)
    with serving(posting_routes(bus.bootstrap, bus.prefix, [mapping])) as own:
        accepted(own.post(f"/inputs/{topic}?key=z%C3%A9ta", value))
    assert [mapping.read(record)[0][:3] for record in bus.records("theirs")] == [("zéta", "[\n] ", RELEVANT)]
