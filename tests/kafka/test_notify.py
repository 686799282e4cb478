"""`stopcert notify` on a real broker, with an endpoint on loopback."""

import base64
import json
import os
from contextlib import contextmanager
from types import SimpleNamespace
from urllib.request import Request

from kafka import OffsetAndMetadata, TopicPartition
from standardwebhooks import Webhook

from stopcert.evidence.format.signing import event_signer, write_key_pair
from stopcert.local.children import child
from tests.endpoints import endpoint, status
from tests.kafka.bus import DIRECT, STOPCERT, eventually, get
from tests.ports import lasting_port

SECRET = f"whsec_{base64.b64encode(b'0123456789abcdef' * 2).decode()}"


@contextmanager
def notifier(bus, server, name="notifier", **variables):
    port, log = lasting_port(), bus.folder / f"{name}.log"
    variables |= {"STOPCERT_WEBHOOK": f"{server.url}/hunter2", "STOPCERT_WEBHOOK_SECRET": SECRET, "no_proxy": "*"}
    flags = [f"--bootstrap={bus.bootstrap}", f"--prefix={bus.prefix}", f"--port={port}", "--log-level=debug"]
    running = SimpleNamespace(url=f"http://127.0.0.1:{port}", log=log)
    running.metric = lambda name: bus.metric(f"stopcert_notifier_{name}", running, group=bus.topic("notify"))
    try:
        with child([*STOPCERT, "notify", *flags], log, grace=60, env=os.environ | variables) as process:
            yield running
    finally:
        print(log.read_text())
    assert process.returncode == 0
    assert "hunter2" not in log.read_text()
    assert SECRET[6:] not in log.read_text()


def event(matter, sequence):
    """Of a type that no release knows, and spaced as no encoder would."""
    data = {"sequence": sequence, "later": 0.80}
    fields = {"id": f"{matter}-{sequence}", "type": "stopcert.later.v9", "subject": matter, "data": data}
    return json.dumps(fields, separators=(" ,", " : ")).encode()


def delivered(server):
    return [post.headers["webhook-id"] for post in server.posts if post.status == 200]


def test_a_dead_endpoint_and_a_restart_lose_nothing_and_a_stale_repeat_is_not_delivered(bus, tmp_path):
    write_key_pair(tmp_path / "key", tmp_path / "key.pub")
    sign = event_signer(tmp_path / "key")

    def publish(*events):
        for value in events:
            bus.producer.send(bus.topic("certifications"), value, headers=sign(value), partition=1).get(30)

    bus.create("certifications", partitions=2)
    publish(event("b", 1), b"not an event", event("b", 2), event("a", 1), event("a", 2))
    with endpoint(lambda post: status(503 if post.headers["webhook-id"] == "a-1" else 200)) as server:
        with notifier(bus, server) as first:
            eventually(lambda: first.metric("failures_total") >= 2)
            assert (first.metric("waiting_events"), first.metric("deliveries_total")) == (2, 2)
            assert first.metric("waiting_seconds") >= 0.8
            assert "stopcert.later.v9 of matter a: it answered with status 503" in first.log.read_text()
        assert delivered(server) == ["b-1", "b-2"]

        server.answer = lambda _: status(200)
        # As when the standings are rebuilt.
        publish(event("b", 1), event("a", 1), event("b", 3))
        with notifier(bus, server) as second:
            eventually(lambda: "b-3" in delivered(server) and second.metric("waiting_events") == 0)
            assert delivered(server) == ["b-1", "b-2", "a-1", "a-2", "b-3"]
            assert (second.metric("ready"), second.metric("waiting_seconds")) == (1, 0)

            # As when a matter is erased. The new topic soon grows past the old position.
            bus.delete("certifications")
            bus.create("certifications", partitions=2)
            bus.producer = bus.new_producer()
            publish(*(event("c", sequence) for sequence in range(1, 11)))
            eventually(lambda: "c-10" in delivered(server))
            assert delivered(server)[5:] == [f"c-{sequence}" for sequence in range(1, 11)]

    for post in server.posts:
        sent = Webhook(SECRET).verify(post.body, post.headers)
        assert post.body == event(sent["subject"], sent["data"]["sequence"])
        passed_on = [post.headers[name].encode() for name in ("stopcert-signature", "stopcert-keyid")]
        assert passed_on == [value for _, value in sign(post.body)]


def test_with_a_token_the_metrics_are_shown_only_to_its_holder(bus):
    token = "hunter2-" * 3
    with endpoint(lambda _: status(200)) as server, notifier(bus, server, STOPCERT_METRICS_TOKEN=token) as running:
        assert eventually(lambda: get(running, "/metrics"), lambda got: got[0] and got[1])[0] == 401
        with DIRECT.open(Request(f"{running.url}/metrics", headers={"Authorization": f"Bearer {token}"})) as answer:
            assert b"stopcert_notifier_ready" in answer.read()


def test_an_administrator_can_skip_the_past_and_a_second_notifier_takes_no_events_from_the_first(bus):
    bus.create("certifications")
    bus.produce("certifications", [event("a", 1)])
    place = TopicPartition(bus.topic("certifications"), 0)
    bus.admin.alter_group_offsets(bus.topic("notify"), {place: OffsetAndMetadata(1, "", -1)})
    with endpoint() as ours, endpoint() as theirs, notifier(bus, ours) as first:
        eventually(lambda: first.metric("ready"))
        with notifier(bus, theirs, "second") as second:
            eventually(lambda: "Give each endpoint its own --notify-group" in second.log.read_text())
            bus.produce("certifications", [event("a", 2)])
            assert eventually(lambda: delivered(ours)) == ["a-2"]
            assert (second.metric("ready"), theirs.posts) == (0, [])
