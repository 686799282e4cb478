from stopcert.client.read import current_rows
from stopcert.core.matter import Matter
from stopcert.wire.standing_row import encode_row, row_of


def positions(*written):
    changelog = [(b"m", each and encode_row(row_of(Matter("m"), *each))) for each in written]
    return [row.position for row in current_rows(changelog)]


def test_a_stale_workers_late_row_does_not_roll_a_matter_back():
    assert positions(("log", 9), ("log", 4)) == [9]


def test_a_new_log_or_a_tombstone_starts_a_matter_afresh():
    assert positions(("log", 9), ("restored", 4)) == positions(("log", 9), None, ("log", 4)) == [4]
    assert positions(("log", 9), None) == []
