import gzip
import struct
from contextlib import suppress
from pathlib import Path

import pytest

from stopcert.core.errors import BadInputError
from stopcert.wire.backup import Head, Position, Saved, open_backup, write_backup

GOLDEN = Path(__file__).parents[2] / "golden"
WHOLE = (GOLDEN / "backup.v1.bin").read_bytes()
HEAD = Head(4, [Position("stopcert.gold-samples", "id", 0, 3)])
FIRST_LINES = b'stopcert-backup 1\n{"partitions":1,"positions":[]}\n'
RECORDS = [Saved(2, b"m", value) for value in (GOLDEN / "matter-log.v1.jsonl").read_bytes().splitlines()]


def read(path):
    with open_backup(path) as (head, records):
        return head, list(records)


def test_a_backup_that_lists_its_matters_sequences_opens():
    head = Head(HEAD.partitions, HEAD.positions, "events-id", {"m": 4})
    assert read(GOLDEN / "backup.v1.sequences.bin") == (head, RECORDS)


def test_a_backup_of_version_1_opens_and_is_still_written_so(tmp_path):
    assert read(GOLDEN / "backup.v1.bin") == (HEAD, RECORDS)
    with (tmp_path / "new").open("wb") as file:
        write_backup(file, HEAD, RECORDS)
    assert gzip.decompress((tmp_path / "new").read_bytes()) == gzip.decompress(WHOLE)


def test_a_file_cut_or_changed_anywhere_never_gives_other_records(tmp_path):
    path = tmp_path / "log.backup"
    for place in range(len(WHOLE)):
        path.write_bytes(WHOLE[:place])
        with pytest.raises(BadInputError, match=r"log\.backup"):
            read(path)
        path.write_bytes(WHOLE[:place] + bytes([WHOLE[place] ^ 0x55]) + WHOLE[place + 1 :])
        # gzip's header has bytes that mean nothing.
        with suppress(BadInputError):
            assert read(path) == (HEAD, RECORDS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        (b"document_id,relevant\n", "not from `stopcert backup`"),
        (gzip.compress(b'stopcert-backup 1\n{"partitions":0,"positions":[]}\n'), "not from `stopcert backup`"),
        (gzip.compress(b"stopcert-backup 2\n"), "has format version 2"),
        (gzip.compress(FIRST_LINES + bytes(12 * 1000)), "is damaged"),
        (gzip.compress(FIRST_LINES + struct.pack("<III", 0, 10**5, 1) + bytes(10**5 + 1)), "is damaged"),
    ],
    ids=["missing", "csv", "no partitions", "later", "zeros", "vast key"],
)
def test_another_file_is_named_for_what_it_is(tmp_path, content, message):
    if content:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(BadInputError, match=message):
        read(tmp_path / "file")
