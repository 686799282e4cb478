"""Database columns as Kafka Connect writes them. tests/kafka/debezium shows that these are its real shapes."""

import pytest

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING
from stopcert.wire.records import BadRecordError
from tests.arrivals import outcome, read_together
from tests.platforms import MILLIS, Sent, as_bytes, change, reader, row, with_columns

DEBEZIUM = 'envelope = "debezium"\n'
UNCHANGED = "__debezium_unavailable_value"
KEY = as_bytes({"workspace": "acme", "doc": "D-1"})


def decimal(scale):
    return {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": str(scale)}}


def read(settings, value, key=None):
    """Each decision's document and code, or the dead letter's reason. A batch must agree."""
    mapped, record = reader(settings), Sent(value, key)
    read_together(mapped, [record])
    result = outcome(mapped, record)
    return result if isinstance(result, str) else [each[1:3] for each in result]


def letter(settings, value, **options):
    mapped, record = reader(DEBEZIUM + settings, **options), Sent(value)
    with pytest.raises(BadRecordError) as caught:
        mapped.read(record)
    return mapped.dead_letter(record, caught.value)


@pytest.mark.parametrize(
    ("value", "schema", "expected"),
    [
        ("FbsG", decimal(0), [("1424134", RELEVANT)]),
        ("/w==", decimal(0), [("-1", RELEVANT)]),
        ({"scale": 0, "value": "FbsG"}, {"name": "io.debezium.data.VariableScaleDecimal"}, [("1424134", RELEVANT)]),
        ("not base64", decimal(0), "invalid_id"),
        ("AQ==", decimal(10**9), "invalid_id"),
        ("FbsG", {"type": "string"}, [("FbsG", RELEVANT)]),
    ],
)
def test_a_numeric_id_is_decoded_by_its_schema(value, schema, expected):
    assert read(DEBEZIUM, with_columns(change("c", after=row(value)), doc=schema)) == expected
    flattened = 'envelope = "debezium-flattened"'
    assert read(flattened, with_columns(row(value), doc=schema)) == expected
    if expected != "invalid_id":
        key = as_bytes(with_columns({"workspace": "acme", "doc": value}, doc=schema))
        assert read(flattened, None, key) == [(expected[0][0], CLEARED)]


def test_a_batch_follows_a_change_of_schema_and_takes_rows_whose_decimals_are_unused():
    columns = {"price": decimal(2)}, {"doc": decimal(0)}, {"code": {"default": "No"}}, {"code": {"default": "?"}}
    records = [Sent(with_columns(change("c", after=row("FbsG")), **each)) for each in columns]
    assert read_together(reader(DEBEZIUM), records) == [True, False, False, True]


@pytest.mark.parametrize("mark", ["1.00", ["0.0", "1.0"], "[2, 1]", '"1"', ' ["x", "a; 1"]'])
def test_a_mark_counts_as_a_numeric_or_jsonb_column_writes_it(mark):
    assert read("sample = { gold = 1 }", row(gold=mark)) == [("D-1", RELEVANT + SAMPLE_CODING)]


@pytest.mark.parametrize("other", ["1.01", "10", "AA==", "[1", '{"a": 1}', "[[1]]", "[" * 5000, '"\ud800'])
def test_what_only_resembles_a_mark_is_none(other):
    assert read("sample = { gold = 1 }", row(gold=other)) == [("D-1", RELEVANT)]


@pytest.mark.parametrize("encoded", ["AQ==", "ZA==", ["AQ=="]])
@pytest.mark.parametrize("condition", ["sample", "cleared", "only", "skip"])
def test_a_wanted_number_in_base64_is_refused_where_no_schema_tells(condition, encoded):
    assert read(f"{condition} = {{ gold = true }}", row(gold=encoded)) == "invalid_field"


def test_a_numeric_or_jsonb_code_is_never_taken_for_another_code():
    settings = 'codes = { 1 = "relevant" }\nother-codes = "not_relevant"\nif-blank = "cleared"'
    got = [read(settings, row(code=code)) for code in ("1.00", "[1]", "null", "[]", "2.00", "AQ==")]
    codes = RELEVANT, RELEVANT, CLEARED, CLEARED, NOT_RELEVANT
    assert got == [*([("D-1", code)] for code in codes), "invalid_field"]


@pytest.mark.parametrize("path", ["big", "big[1]", "big.a", "big[n=r].v"])
@pytest.mark.parametrize(
    "left_out", [UNCHANGED, [UNCHANGED], list(UNCHANGED.encode()), ["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]]
)
def test_a_value_left_out_as_unchanged_is_no_code_and_no_absence_of_a_mark(path, left_out):
    update, lenient = change("u", after=row(big=left_out)), 'other-codes = "cleared"\nif-absent = "cleared"\n'
    assert read(f'{DEBEZIUM}{lenient}decision-field = "{path}"', update) == []
    assert "REPLICA IDENTITY" in letter(f'sample = {{ "{path}" = "gold" }}', update).detail


def test_a_code_that_equals_its_default_is_refused_unless_the_mapping_allows_for_it():
    def coded(settings, code, **others):
        return read(DEBEZIUM + settings, with_columns(change("c", after=row(code=code, **others)), code=default))

    default = {"default": "No"}
    assert (coded("", "No"), coded("", "Yes")) == ("unknown_decision", [("D-1", RELEVANT)])
    assert coded("default-is-coded = true", "No") == [("D-1", NOT_RELEVANT)]
    assert coded('cleared = { by = "" }', "No", by=None) == [("D-1", CLEARED)]
    assert coded("sample = { gold = 1 }", "No", gold=1) == [("D-1", NOT_RELEVANT + SAMPLE_CODING)]


def test_a_delete_is_filtered_by_what_its_row_held_and_not_by_a_default():
    settings, columns = DEBEZIUM + 'only = { stage = "first" }', {"stage": {"default": "new"}, "code": {"default": "?"}}
    assert read(settings, with_columns(change("d", row(code="?", stage="new")), **columns), KEY) == [("D-1", CLEARED)]
    assert read(settings, with_columns(change("d", row(stage="new")), **columns), KEY) == []
    bare = change("d", row(code=None, stage="new"))
    assert read(settings, bare, KEY) == [("D-1", CLEARED)]
    assert read(settings, bare, b'{"id": 5}') == read(DEBEZIUM + 'skip = { workspace = "acme" }', bare, KEY) == []


def test_a_letter_says_whether_it_hides_decisions_and_names_every_matter_that_it_may_concern():
    listed = 'matters = { 1 = "acme", 2 = "beta" }'
    for value in change("t"), change("d", row(0, None, 0)):
        assert (letter("", value).hides_decisions, letter("", value).matters) == (True, ())
        assert letter(listed, value).matters == ("acme", "beta")
    assert letter(listed, change("d", row(None, None, 2))).matters == ("beta",)
    assert not letter(listed, change("d", row(workspace=3))).hides_decisions
    assert not letter("", change("c", after=row(None))).hides_decisions


def test_only_a_coded_row_of_a_snapshot_or_an_insert_keeps_an_earlier_time_of_its_own():
    mapped = reader(DEBEZIUM + 'time-field = "at"\ntime-format = "milliseconds"')
    changes = [change(op, after=row(code=code, at=MILLIS - 9)) for code in ("No", None) for op in "rcu"]
    records = list(map(Sent, changes))
    read_together(mapped, records)
    assert [MILLIS - mapped.read(record)[0][3] // 1000 for record in records] == [9, 9, 0, 0, 0, 0]
