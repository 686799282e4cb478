"""Evidence from the topics, with the service's signatures."""

from kafka import TopicPartition

from stopcert.core.sample import ids_digest
from tests.kafka.bus import eventually
from tests.unit.evidence.cases import ORDER, POPULATION, RELEVANT, SEED, drawn, keys, listed, protocol, run, verify


def test_export_waits_for_the_stop_carries_the_signatures_and_outlives_the_matter(bus, matter, tmp_path):
    (service, service_public), (signer, signer_public) = keys(tmp_path, "service"), keys(tmp_path)
    (tmp_path / "protocol.json").write_text(protocol().text())
    out, kafka = tmp_path / "evidence.json", ("--bootstrap", bus.bootstrap, "--prefix", bus.prefix)

    def export(*more, matter=matter):
        return run(
            "export", matter, "--out", out, "--protocol", tmp_path / "protocol.json", "--seed", SEED, *more, *kafka
        )

    def code(ids):
        events = [bus.decisions(matter, [each], "relevant" if each in RELEVANT else "not_relevant")[0] for each in ids]
        bus.produce("reviewed-documents", [event | {"text": "privileged words"} for event in events], matter.encode())

    assert "does not exist" in export().err
    bus.start(flags=("--signing-key", str(service), "--partitions", "2"))
    bus.register(
        matter,
        [each for each in drawn() if each in RELEVANT],
        negative_ids=[each for each in drawn() if each not in RELEVANT],
        sample_size=100,
        population_size=400,
        population_digest=ids_digest(POPULATION),
    )
    bus.standing(matter, state="reviewing")
    for other in "abcd":
        bus.code(other, ["OTHER-1"])
    code(ORDER[:40])
    bus.standing(matter, documents_reviewed=40)
    progress = ("--report", tmp_path / "progress.html", *kafka)
    assert [run("status", name, *progress).status for name in ("unknown", "a", matter)] == [2, 2, 0]
    page = (tmp_path / "progress.html").read_text("utf-8")
    assert ("more documents to read" in page, "DOC-" in page) == (True, False)
    early = export()
    assert (early.status, "unblind" in early.err, out.exists()) == (1, True, False)
    assert (export("--force").status, verify(out).json["verdict"]) == (0, "not_stopped")
    assert export(matter="unknown").status == 2

    bus.code(matter, ["DOC-00001"], "maybe")
    code(ORDER[40:260])
    standing = bus.standing(matter, documents_reviewed=260, dead_letters=1)
    assert export().status == 0
    assert not any(word in out.read_text() for word in ("privileged", "OTHER-1"))
    assert export("--sign", signer).status == 0
    supplied = ("--key", signer_public, "--population", listed(tmp_path), "--protocol", tmp_path / "protocol.json")
    result = verify(out, *supplied, "--service-key", service_public)
    assert (result.status, result.json["standing"], result.json["stop"]) == (0, standing, bus.events(matter)[-1])
    assert {"signature", "service", "draw", "protocol_copy"} <= set(result.checks("proved"))
    assert result.checks("warnings") == ["dead_letters"]
    assert verify(out, "--service-key", signer_public).checks("failures") == ["service", "service"]

    assert run("close", matter, "--force", *kafka).status == 0
    bus.standing(matter, state="closed")
    assert export("--pseudonyms", tmp_path / "pseudonyms.key").status == 0
    assert verify(out, "--service-key", service_public).json["stop"] == result.json["stop"]
    assert "DOC-" not in out.read_text()

    bus.stop()
    partition = next(record.partition for record in bus.records("matter-log") if record.key == matter.encode())
    bus.admin.delete_records({TopicPartition(bus.topic("matter-log"), partition): 1})
    assert "has lost offsets 0 to 0" in eventually(export, lambda got: got.status == 3).err
