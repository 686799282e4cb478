from types import SimpleNamespace

import pytest

from stopcert.client.doctor.records import show_records
from tests.platforms import Sent, change, reader, row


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


def test_a_row_that_is_inserted_again_and_loses_to_its_delete_is_pointed_out():
    coded = row(at="2026-03-01T09:00:00Z")
    records = [Sent(change("d", coded), offset=0), Sent(change("c", after=coded), offset=1)]
    assert "Leave time-field out" in warnings(reader('envelope = "debezium"\ntime-field = "at"'), records)
    assert "time-field" not in warnings(reader('envelope = "debezium"'), records)
