"""Bad decisions, each with the reason that it must be given."""

import json


def decision(**changes):
    fields = {"matter_id": "m", "document_id": "d", "decision": "relevant"} | changes
    return json.dumps({name: value for name, value in fields.items() if value is not ...}).encode()


def nested(depth):
    return decision()[:-1] + b', "x": ' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"


BAD_DECISIONS = [
    (None, "null_value"),
    (b"", "not_json"),
    (b"not json", "not_json"),
    (b"null", "not_json"),
    (b"[1]", "not_json"),
    (decision() + b"," + decision(), "not_json"),
    (b'"' * 200_001 + b"[" * 100, "not_json"),
    (b"\xff\xfe", "not_utf8"),
    (decision()[:-1] + b', "note": "caf\xe9"}', "not_utf8"),
    (decision(document_id=...), "invalid_id"),
    (decision(matter_id=...), "invalid_id"),
    (decision(document_id=""), "invalid_id"),
    (decision(matter_id="  "), "invalid_id"),
    (decision(document_id=None), "invalid_id"),
    (decision(document_id=True), "invalid_id"),
    (decision(document_id=1.5), "invalid_id"),
    (decision(document_id="\ud800"), "invalid_id"),
    (decision(document_id="x" * 513), "invalid_id"),
    (decision(document_id=0).replace(b"0", b"9" * 5000), "invalid_id"),
    (decision(decision="maybe"), "unknown_decision"),
    (decision(decision=...), "unknown_decision"),
    (decision(reviewed_at="2999-01-01T00:00:00Z"), "future_time"),
    (decision(reviewed_at="9999-12-31T23:59:59-23:00"), "future_time"),
    (decision(reviewed_at="1970-01-21T12:19:17Z"), "invalid_field"),
    (decision(reviewed_at="0026-03-01T00:00:00+01:00"), "invalid_field"),
    (b"\0\0\0\0\1" + decision(), "not_json"),
    (decision(reviewed_at="yesterday"), "invalid_field"),
    (decision(reviewed_at="1712011200123"), "invalid_field"),
    (decision(reviewed_at=1712011200), "invalid_field"),
    (decision(revision="2"), "invalid_field"),
    (decision(revision=2**63), "invalid_field"),
    (decision(text="x" * 512 * 1024), "too_large"),
    (nested(65), "too_deep"),
    (nested(100_000), "too_deep"),
]
