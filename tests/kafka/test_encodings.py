"""Each encoding from Confluent's own serializer, through a broker and a worker."""

from contextlib import closing

from confluent_kafka import Producer

from tests.kafka.bus import Bus
from tests.platforms import CODING_SCHEMA, MAPPING, row, schema_registry
from tests.serializers import CODING_FIELDS, IN_HEADER, message_classes, written

Coding = message_classes(f'name: "coding.proto" syntax: "proto3" message_type {{ name: "C" {CODING_FIELDS} }}')("C")
WRITERS = {
    "json": lambda fields: (fields, {"title": "Coding", "type": "object"}, "JSON"),
    "avro": lambda fields: (fields, CODING_SCHEMA),
    "protobuf": lambda fields: (Coding(**fields),),
}


def test_every_encoding_is_read_with_its_frame_in_the_value_or_a_header(broker, tmp_path):
    with closing(Bus(broker.bootstrap, "encodings", tmp_path)) as bus, schema_registry() as registry:
        producer, settings = Producer({"bootstrap.servers": bus.bootstrap}), f'schema-registry = "{registry.url}"\n'
        for encoding, arguments in WRITERS.items():
            bus.create(encoding)
            topic = bus.topic(encoding)
            settings += f'[[input]]\ntopic = "{topic}"\nencoding = "{encoding}"{MAPPING}'
            for number, framing in enumerate([{}, IN_HEADER]):
                sent = written(registry.url, *arguments(row(f"{encoding}-{number}")), topic=topic, settings=framing)
                producer.produce(topic, sent.value, headers=list(sent.headers))
        assert producer.flush(60) == 0
        (tmp_path / "stopcert.toml").write_text(settings)
        bus.start(flags=("--settings", str(tmp_path / "stopcert.toml")))
        bus.standing("acme", documents_reviewed=6, dead_letters=0)
