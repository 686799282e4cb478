import json

import pytest

from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, SAMPLE_CODING, UNDECIDED
from stopcert.core.errors import BadInputError
from stopcert.wire.records import BadRecordError
from tests.platforms import MILLIS, Sent, as_bytes, change, reader, row

ISSUES = """
document-field = "doc"
matter-field = "workspace"
only = { type = "coded" }
sample = { batch = "Control set*" }
[[mapping]]
decision-field = "code"
codes = { Yes = "relevant", No = "not_relevant" }
[[mapping]]
matter-suffix = "-pricing"
decision-field = "issues"
codes = { Pricing = "relevant" }
other-codes = "not_relevant"
if-blank = "not_relevant"
if-absent = "skip"
only = { pass = 1 }
sample = { audit = true }
"""


def one(settings, value, **parts):
    [decision] = reader(settings).read(Sent(value, **parts))
    return decision


def refusal(settings, value):
    with pytest.raises(BadRecordError) as caught:
        reader(settings).read(Sent(value))
    return caught.value.reason, str(caught.value)


@pytest.mark.parametrize(
    ("path", "fields", "parts"),
    [
        ("a.b.c", {"a": {"b": {"c": "X"}}}, {}),
        ("$.a", {"a": "X"}, {}),
        ("Control Number", {"Control Number": "X"}, {}),
        ('a["b.c"]', {"a": {"b.c": "X", "b": {"c": "other"}}}, {}),
        ('["$id"]', {"$id": "X"}, {}),
        ("a[-1]", {"a": ["other", "X"]}, {}),
        (
            "f[field.name=Bates].value",
            {"f": [{"field": {"name": "n"}}, {"field": {"name": "bates"}, "value": "X"}]},
            {},
        ),
        ("$key", {}, {"key": b"X"}),
        ("$key.id", {}, {"key": b'{"id": "X"}'}),
        ("$key.id", {}, {"key": b'{"schema": {}, "payload": {"id": "X"}}'}),
        ("$headers.com.acme.doc", {}, {"headers": (("com.acme.doc", b"X"),)}),
    ],
)
def test_a_path_finds_its_field(path, fields, parts):
    assert one(f"document-field = '{path}'", row(**fields), **parts) == ("acme", "X", RELEVANT, None, None)


@pytest.mark.parametrize(
    ("value", "code"),
    [
        (" yES ", RELEVANT),
        (True, RELEVANT),
        (1, RELEVANT),
        (1.0, RELEVANT),
        ("0", NOT_RELEVANT),
        (False, NOT_RELEVANT),
        (-1, UNDECIDED),
        (["Hot", "Yes", "1"], RELEVANT),
        (None, CLEARED),
        (" ", CLEARED),
        ([], CLEARED),
    ],
)
def test_their_codes_become_our_decisions(value, code):
    codes = 'codes = { Yes = "relevant", 1 = "relevant", false = "not_relevant", -1 = "undecided", Hot = "skip" }'
    assert one(f'{codes}\nif-blank = "cleared"', row(code=value))[2] == code


def test_a_matter_is_fixed_or_renamed():
    base = 'document-field = "doc"\ndecision-field = "code"'
    assert reader('matter = "m"', base).read(Sent(row(12, "cleared"))) == [("m", "12", CLEARED, None, None)]
    assert one('matters = { 1017 = "acme" }\nmatter-suffix = "-qc"', row(workspace=1017))[0] == "acme-qc"
    assert refusal('matters = { 1017 = "acme" }', row(workspace=1018))[0] == "invalid_id"


def test_true_is_no_matter_even_after_1_was():
    mapped = reader()
    assert mapped.read(Sent(row(workspace=1)))[0][0] == "1"
    for value in (True, 1.0):
        with pytest.raises(BadRecordError, match="text or an integer"):
            mapped.read(Sent(row(workspace=value)))


@pytest.mark.parametrize(
    ("time_format", "value"),
    [
        ("iso", "2026-03-01T09:30:00.123456789Z"),
        ("iso", "2026-03-01T10:30:00.123456+01:00"),
        ("iso", "2026-03-01 09:30:00.123456"),
        ("iso", "2026-03-01T09:30:00.123456"),
        ("seconds", 1772357400.123456),
        ("seconds", "1772357400.123456"),
        ("milliseconds", 1772357400123.456),
        ("microseconds", 1772357400123456),
        ("nanoseconds", 1772357400123456789),
        ("nanoseconds", "1772357400123456789"),
    ],
)
def test_each_time_format_gives_the_same_microsecond(time_format, value):
    settings = f'time-field = "at"\ntime-format = "{time_format}"\nrevision-field = "v"'
    assert one(settings, row(at=value, v="-3"))[3:] == (MILLIS * 1000 + 123456, -3)
    assert one(settings, row(at=None))[3:] == (None, None)


@pytest.mark.parametrize(
    ("settings", "value", "reason", "words"),
    [
        ("", row(code="SECRET"), "unknown_decision", "code is not a known code"),
        ("", row(code=["Yes", "SECRET"]), "unknown_decision", "not a known code"),
        ("", row("SECRET", ["Yes", "No"]), "unknown_decision", "disagree"),
        ("", row("SECRET", None), "unknown_decision", "if-blank"),
        ("", {"workspace": "acme", "doc": "SECRET"}, "unknown_decision", "if-absent"),
        ("", row(code={"SECRET": 1}), "invalid_field", "does not lead to text"),
        ("", row(["SECRET"]), "invalid_id", "doc must be text"),
        ("", row("SECRET" * 100), "invalid_id", "longer than"),
        ("", row("\u00a0"), "invalid_id", "doc is empty"),
        ("", row("SECRET", workspace=None), "invalid_id", "workspace is missing"),
        ("", b'{"doc": "SECRET', "not_json", "not JSON"),
        ('time-field = "at"', row("SECRET", at=MILLIS), "invalid_field", "Check time-format"),
        ('time-field = "at"\ntime-format = "seconds"', row(at=MILLIS), "future_time", "Check time-format"),
        ('time-field = "at"\ntime-format = "nanoseconds"', row(at=MILLIS), "invalid_field", "before 1980"),
        ('time-field = "at"\ntime-format = "seconds"', row(at="SECRET"), "invalid_field", "number of seconds"),
        ('revision-field = "v"', row(v=2**63), "invalid_field", "whole number"),
        ('revision-field = "v"', row(v=1.5), "invalid_field", "whole number"),
        ('sample = { "b.kind" = "gold" }', row(b="SECRET"), "invalid_field", "b.kind does not lead"),
        ('decision-field = "f[n=SECRET2].v"', row(f=[{"n": "secret2"}] * 2), "invalid_field", "Several items"),
    ],
)
def test_a_bad_record_gets_a_reason_that_does_not_quote_it(settings, value, reason, words):
    given, detail = refusal(settings, value)
    assert (given, words in detail, "SECRET" in detail) == (reason, True, False)


def test_events_that_are_not_decisions_are_skipped_however_they_look():
    mapped = reader('only = { event.type = ["coded", "recoded"] }\nskip = { user = "bot-*", draft = true }')
    coded = row(event={"type": "Recoded"})
    skipped = [{"event": {"type": "viewed"}}, {}, coded | {"user": "bot-7"}, coded | {"draft": True}, None]
    assert [mapped.read(Sent(value)) for value in skipped] == [[]] * 5
    assert mapped.read(Sent(coded | {"user": "ann", "draft": False}))


def test_an_event_can_take_a_coding_back():
    assert one('cleared = { deleted_at = "*" }', row(deleted_at="2026-03-02"))[2] == CLEARED
    assert one('cleared = { deleted_at = "*" }', row(deleted_at=None))[2] == RELEVANT
    by_key = 'document-field = "$key"\nmatter-field = "$headers.m"\ntombstone = "cleared"'
    decision = one(by_key, None, key=b"D-1", headers=(("m", b"acme"),))
    assert decision == ("acme", "D-1", CLEARED, (MILLIS + 5000) * 1000, None)


def test_one_topic_feeds_a_matter_for_each_issue():
    def codes(**fields):
        decisions = reader(ISSUES, "").read(Sent(row(**{"type": "coded", "pass": 1} | fields)))
        return {decision[0]: decision[2] for decision in decisions}

    assert codes(issues=["Safety", "Pricing"]) == {"acme": RELEVANT, "acme-pricing": RELEVANT}
    assert codes(issues=["Safety"]) == codes(issues=[]) == {"acme": RELEVANT, "acme-pricing": NOT_RELEVANT}
    assert codes() == codes(issues=[], **{"pass": 2}) == {"acme": RELEVANT}
    assert codes(issues=[], type="viewed") == {}
    assert min(codes(issues=[], batch="Control Set_004").values()) >= SAMPLE_CODING
    assert codes(issues=[], audit=True) == {"acme": RELEVANT, "acme-pricing": NOT_RELEVANT + SAMPLE_CODING}


def test_a_list_item_that_cannot_be_read_never_hides_a_sample_mark():
    settings = 'sample = { "f[name=Batch].value" = "gold" }'
    assert refusal(settings, row(f=[{"name": {"en": "Batch"}, "value": "gold"}]))[0] == "invalid_field"
    assert one(settings, row(f=[{"value": "gold"}, {"name": "Batch", "value": "gold"}]))[2] == RELEVANT + SAMPLE_CODING


@pytest.mark.parametrize(
    ("mark", "value", "marked"),
    [
        ("Échantillon", "E\u0301chantillon", True),
        ("Control set*", "Control\u00a0set 1", True),
        ("Gold", "QC; Gold", True),
        ("", " ", True),
        ("", "First;", False),
        ("Gold", "Golden; QC", False),
        ("Эталон*", "Первый 1", False),
        ("*金*", "銀", False),
    ],
)
def test_a_sample_mark_is_found_however_it_is_written(mark, value, marked):
    assert one(f'sample = {{ batch = "{mark}" }}', row(batch=value))[2] == RELEVANT + SAMPLE_CODING * marked


@pytest.mark.parametrize(
    ("mark", "value"),
    [("Эталон", "??????"), ("Ýòàëîí*", "Эталон 1"), ("??????", "Эталон"), ("Тест", "Тест".encode().decode("latin-1"))],
)
def test_a_garbled_sample_mark_is_refused_and_withheld_until_it_is_listed(mark, value):
    written = letter(f'sample = {{ batch = "{mark}" }}', row(batch=value)).record()
    assert (written[:2], "in the wrong encoding" in repr(written)) == ((None, b""), True)
    listed = f'sample = {{ batch = ["{mark}", {json.dumps(value)}] }}'
    assert one(listed, row(batch=value))[2] == RELEVANT + SAMPLE_CODING


def test_a_delete_mark_that_cannot_be_read_is_refused():
    assert refusal('envelope = "debezium-flattened"', row(__deleted={"boolean": True}))[0] == "bad_envelope"


def letter(settings, value, **parts):
    mapped, record = reader(settings), Sent(value, **{"key": b"D-1", "headers": (("doc", b"D-1"),)} | parts)
    with pytest.raises(BadRecordError) as caught:
        mapped.read(record)
    return mapped.dead_letter(record, caught.value)


@pytest.mark.parametrize(
    ("settings", "value"),
    [
        ("", row(code="?", batch="gold")),
        ("", row(code="?", batch=["x", "GOLD "])),
        ("", row(code="?", batch={"name": "gold"})),
        ("", row(code="?", meta={"batch": "gold"})),
        ("", {"version2": row(round="gold")}),
        ("", as_bytes(row(batch="gold"))[:-9]),
        ("", as_bytes(row(batch="gold")).decode().encode("utf-16")),
        ('envelope = "debezium"', change("d", row(workspace=None, batch=None))),
        ('envelope = "debezium"', change("u", after=row(batch="__debezium_unavailable_value"))),
        ('envelope = "debezium"', row(batch="gold")),
    ],
)
def test_blind_what_may_be_the_samples_coding_is_withheld(settings, value):
    written = letter(f'{settings}\nsample = {{ batch = "gold" }}', value).record()
    assert written[:2] == (None, b"")
    assert "D-1" not in repr(written)


@pytest.mark.parametrize("value", [row(code="?", batch="first pass"), row(code="?"), row(code="?", batch=None)])
def test_a_bad_review_decision_is_kept_whole_with_its_headers(value):
    key, kept, headers = letter('sample = { batch = "gold" }', value).record()
    assert (key, kept, dict(headers)["stopcert.header.doc"]) == (b"D-1", as_bytes(value), b"D-1")


def test_a_bad_record_names_the_matters_that_can_be_told():
    def named(value):
        return reader(ISSUES, "").matters(Sent(value))

    assert named(row(code="?", type="coded")) == named(as_bytes(row())[:-5]) == ["acme", "acme-pricing"]
    assert named(row(code="?", type="coded", **{"pass": 2})) == ["acme"]
    assert named(row(workspace=None)) == named(b"\xff") == []
    assert reader('matter = "m"\ndocument-field = "d"\ndecision-field = "c"', "").matters(Sent(b"\xff")) == ["m"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ('time-feild = "at"', "stopcert.toml, input 1: time-feild is not a key of an input. Is it time-field?"),
        ('bootstrap = "h:1"', "go above the first [[input]]"),
        ('matter = "acme"', "either matter (a fixed id) or matter-field"),
        ('codes = { Yes = "responsive" }', "codes.Yes must be 'relevant', 'not_relevant'"),
        ('codes = { Yes = "relevant", yes = "skip" }', "two meanings"),
        ('document-field = "a..b"', "document-field 'a..b' is not a path"),
        ('document-field = ""', "is not a path"),
        ('document-field = "$value.id"', "must be $key, or start with"),
        ('document-field = "$event.subject"', "$event needs the envelope"),
        ('time-format = "seconds"', "time-field, which is not given"),
        ('time-field = "t"\ntime-format = "epoch"', "'milliseconds'"),
        ('sample = "gold"', "sample must be a table of paths and values"),
        ("sample = { batch = [] }", "batch needs a value"),
        ('encoding = "avro"', "Avro needs schema-registry"),
        ('encoding = "avro"\nschemas = { 1 = "none.avsc" }', "Cannot read none.avsc"),
        ('topic = "stopcert.gold-samples"', "one of stopcert's own topics"),
        ('topic = "a b"', "not valid in Kafka"),
        ('[[mapping]]\nenvelope = "debezium"', "mapping 1: envelope belongs to the [[input]] table"),
        ('[[mapping]]\ndecision-field = "a"\n[[mapping]]\ndecision-field = "b"', "mapping 2 feeds the same matter"),
        ('[mapping]\nmatter = "m"', "two brackets"),
    ],
)
def test_a_bad_input_table_is_refused_with_its_place(settings, message):
    with pytest.raises(BadInputError) as caught:
        reader(settings)
    assert message in str(caught.value)
