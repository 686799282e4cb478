"""Of two decisions on one document, the later one stands."""

import pytest

from stopcert.core.entries import CLEARED, RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from tests.arrivals import NOW, outcome, plain_reader, read_together
from tests.bad_records import decision
from tests.platforms import MILLIS, Sent, change, reader, row

PLAIN = plain_reader()
DAY = "2026-03-01"


def standing_code(mapped, *records):
    """The same, in whichever order the records arrive."""
    read_together(mapped, records)
    codes = set()
    for arrived in records, records[::-1]:
        documents = Documents()
        for record in arrived:
            for _, *columns in mapped.read_dated(record, NOW):
                documents.decide(Decisions("m", *([each] for each in columns)))
        codes.update(documents.current().codes)
    [code] = codes
    return code


def test_on_one_date_what_was_sent_later_stands_whatever_its_offset():
    coded = Sent(decision(reviewed_at=DAY), offset=900_000, timestamp=MILLIS)
    cleared = Sent(decision(decision="cleared", reviewed_at=DAY), partition=1, offset=0, timestamp=MILLIS + 1)
    again = Sent(decision(reviewed_at=DAY), partition=1, offset=1, timestamp=MILLIS + 1)
    assert standing_code(PLAIN, coded, cleared) == CLEARED
    assert standing_code(PLAIN, coded, cleared, again) == RELEVANT


@pytest.mark.parametrize(
    "timestamp",
    [-(2**63), -1, 0, NOW // 1000 + 90_000_000, NOW, 2**63 - 1],
    ids=["least", "none", "zero", "tomorrow", "microseconds", "greatest"],
)
def test_a_missing_or_absurd_timestamp_is_refused_wherever_it_would_order_a_decision(timestamp):
    fields = {}, {"reviewed_at": DAY}, {"revision": 1}, {"reviewed_at": DAY, "revision": 1}
    records = [Sent(decision(**each), timestamp=timestamp) for each in fields]
    assert read_together(PLAIN, records) == [False, False, False, True]
    assert [outcome(PLAIN, each) for each in records[:3]] == ["future_time" if timestamp > 0 else "invalid_field"] * 3
    timed = outcome(PLAIN, Sent(decision(reviewed_at=f"{DAY}T09:30:00Z"), offset=7, timestamp=timestamp))
    assert timed == "future_time" if timestamp > 0 else timed[0][4] == 7


@pytest.mark.parametrize(
    "none", ["1970-01-01", "1969-12-31T19:00:00-05:00", "0001-01-01T00:00:00+01:00", "1900-01-01 00:00", "1753-01-01"]
)
def test_an_overturn_with_a_stand_in_for_no_date_is_dated_by_its_record(none):
    coded, cleared = Sent(decision(reviewed_at=DAY)), Sent(decision(decision="cleared", reviewed_at=none))
    assert standing_code(PLAIN, coded, cleared) == standing_code(PLAIN, cleared, coded) == CLEARED
    assert outcome(PLAIN, cleared)[0][3] == cleared.timestamp * 1000
    assert outcome(reader('time-field = "at"'), Sent(row(at=none)))[0][3] == cleared.timestamp * 1000


def test_the_number_0_is_no_date_but_a_number_in_the_wrong_unit_is_refused():
    mapped = reader('time-field = "at"\ntime-format = "microseconds"')
    assert mapped.read(Sent(row(at=0)))[0][3] is None
    assert outcome(mapped, Sent(row(at=MILLIS // 1000))) == "invalid_field"


def test_a_delete_beats_the_snapshot_row_before_it_though_that_was_read_later():
    snapshot, delete = change("r", after=row()), change("d", row())
    snapshot["source"]["ts_ms"] = delete["source"]["ts_ms"] + 125
    assert standing_code(reader('envelope = "debezium"'), Sent(snapshot), Sent(delete, offset=8)) == CLEARED
    snapshot, delete = row(__source_ts_ms=MILLIS + 125), row(__deleted="true", __source_ts_ms=MILLIS)
    assert standing_code(reader('envelope = "debezium-flattened"'), Sent(snapshot), Sent(delete, offset=8)) == CLEARED


@pytest.mark.parametrize(("key", "code"), [(b'{"workspace": "acme", "doc": "D-1"}', RELEVANT), (b'{"id": 7}', CLEARED)])
def test_an_insert_with_an_older_time_outranks_a_clearing_only_as_the_documents_one_row(key, code):
    mapped, coded = reader('envelope = "debezium"\ntime-field = "at"'), row(at="2026-02-01T09:00:00Z")
    deleted, inserted = Sent(change("d", coded), key, offset=0), Sent(change("c", after=coded), key, offset=1)
    assert standing_code(mapped, deleted, inserted) == code
    assert standing_code(mapped, Sent(inserted.value, key, offset=0), Sent(deleted.value, key, offset=1)) == CLEARED
    assert mapped.read(inserted)[0][3] == mapped.read(Sent(change("r", after=coded)))[0][3]


def test_under_a_surrogate_key_an_older_row_that_is_inserted_late_does_not_undo_a_newer_one():
    """The newer row's delete outranks the newer row, so no order lets that insert outrank the delete."""
    mapped, newer = reader('envelope = "debezium"\ntime-field = "at"'), row(code=None, at="2026-02-02T09:00:00Z")
    first = Sent(change("c", after=newer), b'{"id": 1}', offset=0)
    late = Sent(change("c", after=row(at="2026-02-01T09:00:00Z"), at=MILLIS + 9), b'{"id": 2}', offset=1)
    assert standing_code(mapped, first, late) == CLEARED
