"""What a release has stored must open in every later one. Add golden files; never edit them."""

import gzip
import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
import pytest

from stopcert.core.entries import Decisions, Packed, Registration
from stopcert.core.sample import sample_digest
from stopcert.service.ledger.cache import Cache, Matters
from stopcert.service.ledger.turns import Turns
from stopcert.service.writer import partition_of
from stopcert.wire.certifications import decode_event
from stopcert.wire.dead_letters import DeadLetter
from stopcert.wire.log import LOG_VERSION, decode_entry, encode_entry, encode_packed
from stopcert.wire.records import to_json
from stopcert.wire.standing_row import Background, decode_row, row_of
from tests.histories import History

GOLDEN = Path(__file__).parents[1] / "golden"
LOG = (GOLDEN / "matter-log.v1.jsonl").read_bytes().splitlines()
EVENTS = (GOLDEN / "certifications.v1.jsonl").read_bytes().splitlines()
LOG_2 = (GOLDEN / "matter-log.v2.jsonl").read_bytes().splitlines()
EVENTS_2 = (GOLDEN / "certifications.v1.from-log-v2.jsonl").read_bytes().splitlines()
LOG_3 = (GOLDEN / "matter-log.v3.jsonl").read_bytes().splitlines()
EVENTS_3 = (GOLDEN / "certifications.v1.from-log-v3.jsonl").read_bytes().splitlines()
AUDIT_LOG = (GOLDEN / "matter-log.v3.audit.jsonl").read_bytes().splitlines()
AUDIT_EVENTS = (GOLDEN / "certifications.v1.audit.jsonl").read_bytes().splitlines()


def folded(log):
    history = History()
    for record in log:
        history.fold(decode_entry(record))
    return history


@pytest.fixture
def history():
    return folded(LOG)


@pytest.fixture
def latest():
    return folded(LOG_3)


def test_the_log_gives_the_events_that_it_first_gave(history):
    assert [to_json(event) for event in history.events] == EVENTS
    assert len({event.type for event in history.events}) == 5


def test_a_log_of_version_2_gives_the_events_and_the_row_that_it_first_gave():
    history = folded(LOG_2)
    assert [to_json(event) for event in history.events] == EVENTS_2
    row = decode_row((GOLDEN / "standing-row.v1.from-log-v2.json").read_bytes())
    now = row_of(history.matter, "log", len(LOG_2))
    assert row == msgspec.structs.replace(now, standing=replace(now.standing, warnings=()), background=Background())


def test_a_log_of_version_3_gives_the_events_and_the_row_that_it_first_gave(latest):
    assert [to_json(event) for event in latest.events] == EVENTS_3
    row = decode_row((GOLDEN / "standing-row.v1.from-log-v3.json").read_bytes())
    assert row == msgspec.structs.replace(row_of(latest.matter, "log", len(LOG_3)), background=Background())


def test_a_row_keeps_the_history_that_it_first_gave(latest):
    row = decode_row((GOLDEN / "standing-row.v1.with-history.json").read_bytes())
    assert row == row_of(latest.matter, "log", len(LOG_3))


def test_an_audits_log_gives_the_events_and_the_row_that_it_first_gave():
    history = folded(AUDIT_LOG)
    assert [to_json(event) for event in history.events] == AUDIT_EVENTS
    assert len({event.type for event in history.events}) == 6
    row = decode_row((GOLDEN / "standing-row.v1.audit.json").read_bytes())
    assert row.standing == history.standing


def test_entries_are_still_written_as_they_were():
    for record in LOG + LOG_2 + LOG_3 + AUDIT_LOG:
        entry = decode_entry(record)
        assert (
            next(encode_packed(Packed.of(entry))) if isinstance(entry, Decisions) else encode_entry(entry)
        ) == record


def test_stored_events_open_whole():
    events = EVENTS + EVENTS_2 + EVENTS_3 + AUDIT_EVENTS
    assert [to_json(decode_event(event)) for event in events] == events


def test_stored_samples_keep_their_digests():
    entries = [entry for entry in map(decode_entry, LOG + LOG_2) if isinstance(entry, Registration)]
    assert [sample_digest(entry.sample) == entry.digest for entry in entries] == [True] * 10


def test_the_log_and_not_todays_rule_says_what_is_required():
    [event] = History().fold(decode_entry(LOG[3].replace(b'"required":14', b'"required":12')))
    assert event.data.required == 12


def test_a_log_from_a_later_release_is_refused():
    with pytest.raises(ValueError, match=f"format version {LOG_VERSION + 1}"):
        decode_entry(LOG[0].replace(b'"version":1', b'"version":%d' % (LOG_VERSION + 1)))


def test_a_stored_standing_opens(history):
    row = decode_row((GOLDEN / "standing-row.v1.json").read_bytes())
    assert (row.standing, row.published) == (history.standing, len(EVENTS))


def test_a_stored_cache_opens(latest, tmp_path):
    (tmp_path / "0.sqlite").write_bytes(gzip.decompress((GOLDEN / "cache.v5.sqlite.gz").read_bytes()))
    with closing(Matters(Cache(tmp_path, 0, "log"), Turns())) as matters:
        assert (matters.saved_position, matters.open("m")) == (len(LOG_3), latest.matter)


def test_a_stored_cache_of_an_audit_opens_with_a_list_half_arrived_and_a_request_waiting(tmp_path):
    (tmp_path / "0.sqlite").write_bytes(gzip.decompress((GOLDEN / "cache.v5.audit.sqlite.gz").read_bytes()))
    with closing(Matters(Cache(tmp_path, 0, "log"), Turns())) as matters:
        assert (matters.saved_position, matters.open("m")) == (len(AUDIT_LOG), folded(AUDIT_LOG).matter)
        assert matters.peek("m").standing().waiting_for == "population"


@pytest.mark.parametrize("version", [2, 3, 4, "4.audit"])
def test_an_earlier_cache_gives_way_to_a_rebuild_from_the_logs_start(tmp_path, version):
    (tmp_path / "0.sqlite").write_bytes(gzip.decompress((GOLDEN / f"cache.v{version}.sqlite.gz").read_bytes()))
    assert Cache(tmp_path, 0, "log").load() == (0, {})


def test_a_cache_of_version_1_gives_way_to_a_rebuild_from_the_logs_start(tmp_path):
    shutil.copyfile(GOLDEN / "cache.v1.bin", tmp_path / "0.cache")
    assert Cache(tmp_path, 0, "log").load() == (0, {})
    assert not (tmp_path / "0.cache").exists()


def test_dead_letters_keep_their_headers():
    _, _, headers = DeadLetter("in", 1, 2, 3, b"key", b"value", "not_json", "Why.", False).record()
    golden = json.loads((GOLDEN / "dead-letter-headers.v1.order.json").read_text())
    assert {name: value.decode() for name, value in headers} == golden


def test_matters_stay_on_their_log_partitions():
    assert [partition_of(matter, 1000) for matter in ("acme", "m", "é")] == [268, 864, 271]


def test_the_record_of_erased_matters_still_names_them():
    record = (GOLDEN / "matter-log-erased.v3.json").read_bytes()
    erased = decode_entry(record)
    assert (erased.has("acme"), erased.has("acne"), encode_entry(erased)) == (True, False, record)
