import json
from pathlib import Path

import pytest

from stopcert.core.entries import Decisions, Packed
from stopcert.service.ledger.partition import coalesced
from stopcert.wire.log import decode_entry, decode_packed, encode_packed
from stopcert.wire.records import to_json
from tests.histories import POSITIVES, History, decisions, kinds, registration

GOLDEN = Path(__file__).parents[2] / "golden" / "matter-log-packed.v2.json"
ENTRY = Decisions(
    "m",
    ['é"\\\n\0', "\U0001d538" * 512, *(f"d{number}" for number in range(62))],
    [number % 8 for number in range(64)],
    [-(2**62), *range(1_772_357_400_000_000, 1_772_357_400_000_063)],
    [2**63 - 1, *range(-1, 62)],
)


def test_stored_packed_decisions_open_and_are_written_the_same_way():
    assert decode_entry(GOLDEN.read_bytes()) == ENTRY
    assert list(encode_packed(Packed.of(ENTRY))) == [GOLDEN.read_bytes()]


def test_a_few_decisions_stay_readable_in_version_1():
    [record] = encode_packed(Packed.of(ENTRY.part(0, 63)))
    assert json.loads(record)["version"] == 1
    assert decode_packed(record).unpacked() == ENTRY.part(0, 63)


@pytest.mark.parametrize("field", ["document_ids", "lengths", "codes", "times", "revisions"])
def test_packed_columns_that_do_not_fit_together_are_refused(field):
    record = json.loads(GOLDEN.read_bytes())
    record[field] = record[field][4:]
    with pytest.raises(ValueError, match="not a log entry"):
        decode_packed(json.dumps(record).encode())


@pytest.mark.parametrize(("held", "enough"), [(1000, 1000), (5, 1000), (1000, 5)])
def test_joining_entries_changes_no_event(monkeypatch, held, enough):
    monkeypatch.setattr("stopcert.service.ledger.partition._HELD_DECISIONS", held)
    monkeypatch.setattr("stopcert.service.ledger.partition._ENOUGH_DECISIONS", enough)
    rows = [*((name, "relevant", 1, 0) for name in POSITIVES), *((name, "cleared", 2, 0) for name in POSITIVES[:3])]
    entries = [Packed.of(decisions([row])) for row in rows]
    entries.insert(29, registration())
    singly, joined, fewer = History(), History(), list(coalesced(entries))
    for history, log in ((singly, entries), (joined, fewer)):
        for entry in log:
            history.fold(entry)
    assert len(fewer) < 10
    assert kinds(joined.events) == ["sample-registered", "stop-certified", "stop-withdrawn"]
    assert list(map(to_json, joined.events)) == list(map(to_json, singly.events))
