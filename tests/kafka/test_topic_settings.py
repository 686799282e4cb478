"""The settings by which Kafka could lose what stopcert needs: those that it sets, and those that `doctor` finds."""

import json

import pytest
from kafka.admin import ConfigResource

from stopcert.cli.main import main
from stopcert.client.topics import least_in_sync

UNCLEAN, IN_SYNC = "unclean.leader.election.enable", "min.insync.replicas"


def run(bus, *argv):
    return main([*argv, "--bootstrap", bus.bootstrap, "--prefix", bus.prefix])


def levels(bus, capsys, text):
    capsys.readouterr()
    run(bus, "doctor", "--json")
    return [each["level"] for each in map(json.loads, capsys.readouterr().out.splitlines()) if text in each["text"]]


def test_a_created_log_has_its_own_settings_whatever_the_clusters_defaults_become(bus, capsys):
    assert run(bus, "topics", "--create") == 0
    name = bus.topic("matter-log")
    own = bus.admin.describe_configs([ConfigResource("topic", name)], config_filter="modified")["topic"][name]
    assert (own[UNCLEAN]["value"], own[IN_SYNC]["value"]) == ("false", "1")
    assert levels(bus, capsys, f"{UNCLEAN}=false, {IN_SYNC}=1") == ["ok"]


@pytest.mark.parametrize(("key", "value", "level"), [(UNCLEAN, "true", "problem"), (IN_SYNC, "2", "warning")])
def test_doctor_finds_a_log_that_one_brokers_loss_would_harm(bus, capsys, key, value, level):
    bus.create("matter-log", **{key: value})
    assert levels(bus, capsys, f"matter-log has {key}={value}") == [level]


def test_a_write_needs_two_replicas_only_where_a_third_can_stand_in():
    assert list(map(least_in_sync, (1, 2, 3, 5))) == [1, 1, 2, 2]


@pytest.mark.parametrize(("field", "expected"), [("matter_id", ["warning"]), ("document_id", [])])
def test_doctor_warns_of_a_compacted_input_whose_key_is_not_the_document(bus, capsys, field, expected):
    bus.create("reviewed-documents", cleanup_policy="compact")
    bus.produce("reviewed-documents", bus.decisions("acme", ["D-1", "D-2"]), lambda event: event[field].encode())
    assert levels(bus, capsys, "its key is not the document") == expected
