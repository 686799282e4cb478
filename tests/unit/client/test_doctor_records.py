from types import SimpleNamespace

import pytest

from stopcert.client.doctor.records import show_records
from tests.platforms import MAPPING, MILLIS, Sent, change, reader, row


def test_a_record_that_any_mapping_marks_is_shown_without_its_document():
    mapped = reader('[[mapping]]\nsample = { gold = true }\n[[mapping]]\nmatter-suffix = "-pricing"')
    fetcher = SimpleNamespace(read=lambda *_: [Sent(row(gold=True))])
    shown = str(list(show_records(fetcher, "coding", [range(1)], mapped, 5)))
    assert "own coding" in shown
    assert "acme-pricing" in shown
    assert "D-1" not in shown


def test_the_last_coding_of_the_sample_is_shown_though_reviews_follow_it():
    fetcher = SimpleNamespace(read=lambda *_: [Sent(row(gold=offset < 2), offset=offset) for offset in range(50)])
    shown = [finding.text for finding in show_records(fetcher, "in", [range(50)], reader("sample = { gold = 1 }"), 5)]
    assert [text for text in shown if "own" in text] == ["partition 0 offset 1: matter acme, the sample's own coding"]


def warnings(mapped, records, **options):
    fetcher = SimpleNamespace(read=lambda *_: records)
    findings = show_records(fetcher, "in", [range(len(records))], mapped, 1, **options)
    return " ".join(finding.text for finding in findings if finding.level == "warning")


@pytest.mark.parametrize(
    ("key", "is_safe"),
    [
        ("{matter}/{doc}", True),
        ('{{"schema": {{}}, "payload": {{"m": "{matter}", "d": {doc}}}}}', True),
        ("{doc}", False),
        ("{matter}", False),
        ("{matter}-row{doc}0", False),
    ],
)
def test_a_compacted_topic_needs_a_key_for_each_document_of_each_matter(key, is_safe):
    pairs = ("acme", 1), ("acme", 2), ("beta", 1)
    records = [Sent(row(doc, workspace=matter), key.format(matter=matter, doc=doc).encode()) for matter, doc in pairs]
    assert ("compacted" in warnings(reader(), records, compacted=True)) != is_safe
    assert "compacted" not in warnings(reader(), records)


FIXED = MAPPING.replace('matter-field = "workspace"', 'matter = "acme"')
TWO_MATTERS = '[[mapping]]\n[[mapping]]\nmatter-suffix = "-pricing"'


@pytest.mark.parametrize(
    ("mapped", "value", "key", "matter_ids", "is_safe"),
    [
        (reader(), row(), "D-1", ["acme"], True),
        (reader(), row(), "D-1", ["acme", "beta"], False),
        (reader(), row(), "D-12", [], False),
        (reader(), row(), "D-1:acme", ["beta"], True),
        (reader(), row(1, workspace=1), "1", ["beta"], False),
        (reader(), row(1, workspace="acme-1"), "acme-1/1", ["beta"], True),
        (reader('matters = { 7 = "acme" }'), row(workspace=7), "7/D-1", ["beta"], True),
        (reader(base=FIXED), row(), "D-1", ["beta"], True),
        (reader(TWO_MATTERS), row(), "D-1", ["acme", "acme-pricing"], True),
        (reader('only = { workspace = "acme" }', FIXED), row(workspace="beta"), "D-1", [], False),
        (reader('only = { type = "coded" }'), row(type="viewed"), "acme/D-1", [], False),
        (reader('only = { type = "coded" }'), row(type="viewed"), "acme/D-1/viewed", [], True),
        (reader('envelope = "debezium"'), change("c", after=row()), '{"doc": "D-1"}', ["beta"], True),
        (reader('envelope = "debezium"'), change("c", after=row()), '{"id": 7}', [], False),
        (reader('envelope = "debezium"'), None, '{"doc": "D-1"}', [], False),
        (reader('envelope = "debezium-flattened"', FIXED), None, '{"doc": "D-1"}', [], True),
    ],
)
def test_a_key_is_safe_to_compact_only_if_nothing_else_can_come_under_it(mapped, value, key, matter_ids, is_safe):
    said = warnings(mapped, [Sent(value, key.encode())], compacted=True, matter_ids=matter_ids)
    assert ("compacted" in said) != is_safe


def test_a_row_that_is_inserted_again_and_loses_to_its_delete_is_pointed_out():
    coded = row(at="2026-03-01T09:00:00Z")
    records = [Sent(change("d", coded), offset=0), Sent(change("c", after=coded), offset=1)]
    assert "Leave time-field out" in warnings(reader('envelope = "debezium"\ntime-field = "at"'), records)
    assert "time-field" not in warnings(reader('envelope = "debezium"'), records)


DATE, TIME = {"at": "2026-03-01"}, {"at": "2026-03-01T09:00:00Z"}


@pytest.mark.parametrize(
    ("first", "second", "ahead_ms", "doubt"),
    [
        ({}, {}, 600_000, "LogAppendTime"),
        (DATE, DATE, 600_000, "LogAppendTime"),
        (TIME, DATE, 0, "counts as midnight"),
        (DATE, DATE | {"n": 2}, 0, "to all, or to none"),
        ({"n": 2}, {"n": 1}, 0, "only breaks ties"),
        ({}, {}, 20, None),
        (TIME, TIME, 600_000, None),
        (DATE | {"n": 1}, DATE | {"n": 2}, 600_000, None),
        (DATE, DATE | {"n": -1}, 0, None),
    ],
)
def test_a_feed_in_which_an_overturn_can_lose_is_pointed_out(first, second, ahead_ms, doubt):
    mapped = reader('time-field = "at"\nrevision-field = "n"\nsample = { gold = true }')
    marked = Sent(row(gold=True, workspace="other", n=1, **TIME), partition=1)
    find = Sent(row(**first), offset=0, timestamp=MILLIS + ahead_ms)
    warned = warnings(mapped, [marked, find, Sent(row(code="No", **second), offset=1, timestamp=MILLIS)])
    assert doubt in warned if doubt else warned == ""
