"""A worker is killed around an audit's draw and its certificate. The docs' recipe says what is right."""

import json
from contextlib import closing

from tests.faults.waiting import until
from tests.faults.worker import Worker
from tests.histories import population_pieces
from tests.kafka.bus import Bus
from tests.unit.evidence.test_docs import blocks

IDS = [f"d{number:03}" for number in range(400)]


def test_a_killed_worker_gives_the_same_draw_and_the_same_certificate(cluster, tmp_path):
    [recipe], names = [text for kind, text in blocks("audit/reference.md") if kind == "python"], {}
    exec(recipe, names)
    frame_digest, drawn = names["draw"]([IDS], set(IDS[100:]), 1, "the seed", 100)
    worker = Worker(tmp_path / "one", [f"--bootstrap={cluster.bootstrap}", "--prefix=audit", "--partitions=1"], False)

    def kill_at(point):
        worker.set_trap(point, "m")
        worker.start()
        until(lambda: worker.has_sprung() and not worker.is_alive(), f"the kill {point}")

    with closing(Bus(cluster.bootstrap, "audit", tmp_path)) as bus:
        bus.stack.callback(worker.kill)
        for name in ("reviewed-documents", "gold-samples"):
            bus.create(name)
        # The request is sent first, and must still leave out all that was coded before its pass.
        request = {"action": "audit", "matter_id": "m", "request_id": "r1", "size": 100, "seed": "the seed"}
        bus.produce("gold-samples", [*population_pieces(IDS, 150), request], b"m")
        bus.code("m", IDS[:40])
        bus.code("m", IDS[40:100], "not_relevant")
        kill_at("after fold")
        assert bus.events("m") == []

        # The draw is in the log, so these can no longer change its frame.
        bus.code("m", drawn, "not_relevant")
        kill_at("after publish")
        worker.start()
        until(lambda: worker.metrics()["certified"].get("m") == 1, "the certificate's standing")
        records = [record.value for record in bus.records("certifications")]

    assert records.count(records[-1]) == 2
    draw, certificate = (json.loads(value)["data"] for value in dict.fromkeys(records))
    assert (draw["sequence"], draw["frame_digest"], draw["document_ids"]) == (1, frame_digest, drawn)
    # The exposure is 1/300 + ... + 1/201, and the docs give 3.52 as the threshold with no hit.
    missed = int(3.52 / sum(1 / left for left in range(201, 301)))
    assert (certificate["sequence"], certificate["state"], certificate["audit"]["most_missed"]) == (
        2,
        "certified",
        missed,
    )
