import pytest

from stopcert.wire.standing_row import decode_row, encode_row, row_of
from tests.histories import POSITIVES, History


def row(history):
    made = row_of(history.matter, "log", 7)
    assert decode_row(encode_row(made)) == made
    return made


def test_a_row_gives_the_terms_and_the_certificate_that_stands():
    history = History()
    assert (row(history).terms, row(history).stop, row(history).curve) == (None, None, ())
    history.register(population_size=900)
    [event] = history.code(POSITIVES)
    terms, stop = row(history).terms, row(history).stop
    assert (terms.sample_digest, terms.target, terms.population_size) == (
        event.data.sample_digest,
        event.data.target,
        900,
    )
    assert (stop.event_id, stop.certified, stop.text) == (event.id, True, event.data.claim)
    assert stop.time == round(event.time.timestamp() * 1e6)


def test_withdrawn_certificates_are_counted_and_withdrawn_advice_is_not():
    history = History()
    history.register()
    history.code(POSITIVES[:28])
    history.code(["p0"], "cleared")
    [advice] = history.code(["p0"])
    stop = row(history).stop
    assert (stop.certified, stop.text, stop.recall) == (False, advice.data.why, None)
    history.code(["p0"], "cleared")
    assert (row(history).stop, row(history).withdrawals) == (None, 1)


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("positives", [30, 49, 50, 1000])
def test_the_curve_is_short_and_true_and_names_no_document(positives, late):
    order = [f"secret{number}" for number in range(1, 3 * positives + 1)]
    history = History()
    if not late:
        history.register(order[2::3])
    for start in range(0, len(order), 40):
        history.code(order[start : start + 40])
    if late:
        history.register(order[2::3])
    history.code(["x"])
    *points, now = row(history).curve
    assert 25 <= len(points) < 50
    assert all(reviewed == 3 * found for reviewed, found in points)
    assert now == (3 * positives + 1, positives)
    assert b"secret" not in encode_row(row(history))


def test_the_curve_forgets_a_find_that_was_taken_back():
    history = History()
    history.register()
    history.code(["p0", "a", "b", "p1"])
    history.code(["p0", "a", "b"], "cleared")
    history.code(["p2"])
    assert row(history).curve == ((2, 1), (4, 2))


@pytest.mark.parametrize("value", [b'{"version":2,"other":[]}', b'{"version":1}', b"\xff", b"[2]", None])
def test_garbage_is_no_row(value):
    assert decode_row(value) is None


def test_a_row_of_another_version_is_not_read():
    assert decode_row(encode_row(row(History())).replace(b'"version":1', b'"version":2')) is None
