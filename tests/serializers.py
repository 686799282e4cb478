"""Records as Confluent's own serializers write them, and Protobuf classes to write them from."""

import json

from confluent_kafka.schema_registry import Schema, SchemaRegistryClient, header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pool, text_format
from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.message_factory import GetMessageClass

from tests.platforms import Sent

IN_HEADER = {"schema.id.serializer": header_schema_id_serializer}


def client(url):
    return SchemaRegistryClient({"url": url})


def written(url, value, schema=None, kind="AVRO", references=(), topic="in", part="value", settings=None):
    """Serializes a Protobuf message, or a value with its schema, and registers that schema as a producer does."""
    settings = {"subject.name.strategy.type": "TOPIC", **(settings or {})}
    with client(url) as registry:
        if schema is None:
            serialize = ProtobufSerializer(type(value), registry, settings)
        else:
            serializer = AvroSerializer if kind == "AVRO" else JSONSerializer
            whole = Schema(json.dumps(schema), kind, list(references))
            serialize = serializer(schema_str=whole, schema_registry_client=registry, conf=settings)
        context = SerializationContext(topic, part, [])
        return Sent(serialize(value, context), headers=tuple(context.headers))


def field(name, number, kind, more=""):
    """A field's descriptor as text. `kind` is a scalar's name, or the full name of a message or enum after a dot."""
    kind = f'type_name: "{kind}"' if kind.startswith(".") else f"type: TYPE_{kind.upper()}"
    return f'field {{ name: "{name}" number: {number} {kind} {more} }}'


def message_classes(*files):
    """Builds files from their descriptors as text, and gives a function from a message's full name to its class."""
    pool = descriptor_pool.DescriptorPool()
    for text in files:
        file = text_format.Parse(text, FileDescriptorProto())
        for name in file.dependency:
            if name.startswith("google/"):
                pool.AddSerializedFile(descriptor_pool.Default().FindFileByName(name).serialized_pb)
        pool.AddSerializedFile(file.SerializeToString())
    return lambda name: GetMessageClass(pool.FindMessageTypeByName(name))


CODING_FIELDS = field("workspace", 1, "string") + field("doc", 2, "string") + field("code", 3, "string")
