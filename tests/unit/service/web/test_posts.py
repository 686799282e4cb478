"""What a post is refused for. Nothing listens at the broker's address, so any request that is taken gets 503."""

import gzip
import json
import socket
from http.client import HTTPConnection

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stopcert.ingest.reader import with_plain_input
from stopcert.service.metrics import Metrics
from stopcert.service.web import build_routes
from stopcert.service.web.posts import bodies, limits
from stopcert.service.web.posts.bodies import split_json
from stopcert.service.web.posts.limits import MAX_BODY_BYTES, MAX_RECORDS, Rate
from stopcert.service.web.posts.records import Post, mapped_records, plain_records
from stopcert.service.web.refusals import RefusedError
from stopcert.wire.records import BadRecordError
from tests.platforms import MILLIS, Sent, reader, row
from tests.routes import INGEST_TOKEN, as_lines, decision, posting_routes, serving

GOOD = json.dumps(decision()).encode()
GZIP = {"Content-Encoding": "gzip"}
PLAIN = with_plain_input({}, "plain")["plain"]


@pytest.fixture(scope="module")
def no_broker():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="module")
def client(no_broker):
    keyed = reader('topic = "keyed"\ndocument-field = "$key"')
    with serving(posting_routes(no_broker, readers=[reader(), keyed], ingest_rate=10**9)) as own:
        yield own


def begin(client, *headers, body=b""):
    """Sends the start of a request."""
    connection = HTTPConnection("127.0.0.1", client.port, timeout=60)
    connection.putrequest("POST", "/decisions")
    for header in (("Authorization", f"Bearer {INGEST_TOKEN}"), *headers):
        connection.putheader(*header)
    connection.endheaders(body)
    return connection


def test_without_an_ingest_token_there_is_no_such_route():
    with serving(build_routes(lambda: None, lambda: None, Metrics(list))) as off:
        assert [off.session.post(off.url + path).status_code for path in ("/decisions", "/inputs/in")] == [404, 404]


@pytest.mark.parametrize("path", ["/decisions", "/inputs/in", "/inputs/unknown"])
@pytest.mark.parametrize("token", [None, INGEST_TOKEN[:-1], INGEST_TOKEN + "x", "é" * 20])
def test_a_wrong_token_gets_401(client, path, token):
    answer = client.post(path, GOOD, token=token)
    assert answer.status_code == 401
    assert "Bearer" in answer.headers["WWW-Authenticate"]
    assert INGEST_TOKEN[:-1] not in answer.text


def test_with_the_broker_down_a_good_request_gets_503_and_is_told_what_to_do(client):
    for answer in client.post("/decisions", GOOD), client.post("/inputs/in", GOOD, None, auth=("", INGEST_TOKEN)):
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
        assert "Send all of it again" in answer.json()["error"]


@pytest.mark.parametrize(
    ("body", "words", "record", "reason"),
    [
        (b"", "Record 1: The value is not JSON", 1, "not_json"),
        (json.dumps(decision(code="SECRET")), "Record 1: decision must be", 1, "unknown_decision"),
        (json.dumps([decision(), decision(""), {}]), "Record 2: document_id is empty", 2, "invalid_id"),
        (json.dumps([decision(), 7]), "Record 2: The value is JSON, but not an object", 2, "not_json"),
        (b"\n" + GOOD + b"\r\n\r\n" + GOOD[:-1], "Line 4: The value is not JSON", 2, "not_json"),
        (GOOD[:-1] + b"\n" + GOOD, "Line 1: The value is not JSON", 1, "not_json"),
        (as_lines([decision(), decision(reviewed_at="2999-01-01")]), "Line 2: ", 2, "future_time"),
        (b"[" + GOOD.replace(b"D-1", b"\xff") + b"]", "Record 1: The value is not UTF-8", 1, "not_utf8"),
        (b"[" + GOOD + b"," + GOOD + b" SECRET]", f"(byte {2 * len(GOOD) + 3})", None, None),
        (b"[" + GOOD + b",", "The array cannot be read", None, None),
        (b"[" * 100_000, "nested too deeply", None, None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_plain_record_gets_400_with_its_place(client, body, words, record, reason):
    answer = client.post("/decisions", body)
    refusal = answer.json()
    assert (answer.status_code, refusal.get("record"), refusal.get("reason")) == (400, record, reason)
    assert words in refusal["error"]
    assert refusal["error"].endswith("Nothing was written.")
    assert "SECRET" not in answer.text


_IDS = st.sampled_from(["a", "b", "é\n", 7, " ", None, 1.5])
_RECORDS = st.fixed_dictionaries(
    {"matter_id": st.sampled_from(["a", "é\n", 7]), "document_id": st.just("d") | _IDS},
    optional={
        "decision": st.sampled_from(["relevant", "cleared", "undecided", "Relevant"]),
        "reviewed_at": st.sampled_from([None, "2026-03-01", "2026-03-01T09:30:00+01:00", "1975-01-01", ""]),
        "purpose": st.sampled_from(["sample", None, "other"]),
    },
).map(lambda fields: {"decision": "not_relevant"} | fields)


@settings(max_examples=100)
@given(st.lists(_RECORDS, max_size=4))
def test_a_post_is_refused_at_the_first_record_that_intake_would_bury(records):
    matters = []
    for record in records:
        try:
            matters += [each[0].encode() for each in PLAIN.read_dated(Sent(record), MILLIS * 1000)]
        except BadRecordError:
            break
    post = Post(json.dumps(records).encode(), [], None, MILLIS)
    if len(matters) == len(records):
        written = [(each.key, json.loads(each.value)) for each in plain_records(post, PLAIN)]
        assert written == list(zip(matters, records, strict=True))
    else:
        with pytest.raises(RefusedError, match=f"^Record {len(matters) + 1}: "):
            plain_records(post, PLAIN)


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf", b" \r\n"])
def test_an_object_or_an_array_is_told_from_lines_however_it_is_laid_out(indent, mark):
    one = decision("D\u2028\n", tags=[{"a": {}}])
    for sent, records in (one, [one]), ([one, one], [one, one]), ([], []):
        body = mark + json.dumps(sent, indent=indent, ensure_ascii=False).encode() + b"\n"
        assert list(map(json.loads, split_json(body).values)) == records
    assert list(map(json.loads, split_json(mark + as_lines([one] * 3)).values)) == [one] * 3


def test_a_body_past_a_limit_gets_413_however_it_is_sent(client):
    full = GOOD.ljust(MAX_BODY_BYTES)
    for body, status in (full, 503), (full + b" ", 413):
        assert client.post("/decisions", body).status_code == status
        assert client.post("/decisions", iter([body[:100], body[100:]])).status_code == status
        assert client.post("/decisions", gzip.compress(body, 1), headers=GZIP).status_code == status
    for count, status in (MAX_RECORDS, 503), (MAX_RECORDS + 1, 413):
        assert client.post("/decisions", (GOOD + b"\n") * count).status_code == status
        assert client.post("/decisions", b"[%b]" % b",".join([GOOD] * count)).status_code == status
    assert client.post("/inputs/keyed?key=" + "k" * 1000, json=[{}] * 5000).status_code == 413


def test_a_declared_size_is_refused_before_the_body_is_sent(client):
    assert begin(client, ("Content-Length", MAX_BODY_BYTES + 1)).getresponse().status == 413


def test_a_body_that_stalls_gets_408(client, monkeypatch):
    monkeypatch.setattr(bodies, "BODY_SECONDS", 0.01)
    assert begin(client, ("Content-Length", 1000), body=GOOD + b"\n").getresponse().status == 408


def test_gzip_must_be_whole_and_is_the_only_compression(client):
    packed = gzip.compress(GOOD + b"\n")
    statuses = [client.post("/decisions", body, headers=GZIP).status_code for body in (packed * 2, packed[:-4], GOOD)]
    assert statuses == [503, 400, 400]
    assert "Line 2" in client.post("/decisions", packed + gzip.compress(b"{}"), headers=GZIP).text
    assert client.post("/decisions", GOOD, headers={"Content-Encoding": "br"}).status_code == 415


def test_waiting_bodies_are_bounded_and_give_their_room_back(client, monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", len(GOOD))
    assert [client.post("/decisions", body).status_code for body in (GOOD, GOOD + b" ", GOOD)] == [503, 429, 503]
    held = limits.HeldBytes()
    with held.share() as first, held.share() as second:
        first(len(GOOD))
        with pytest.raises(RefusedError, match="Too many requests"):
            second(1)


def test_past_the_rate_a_request_gets_429_before_its_body_is_sent(no_broker):
    with serving(posting_routes(no_broker, ingest_rate=1)) as slow:
        assert slow.post("/decisions", (GOOD + b"\n") * 1000).status_code == 503
        answer = slow.post("/decisions", GOOD)
        assert (answer.status_code, 800 < int(answer.headers["Retry-After"]) < 1000) == (429, True)
        assert begin(slow, ("Content-Length", 1000)).getresponse().status == 429


def test_the_rate_holds_over_time_and_idleness_earns_only_one_second():
    now, taken = 10**6, 0
    rate = Rate(1000, lambda: now)
    for step in range(10_000):
        now = 10**6 + step / 1000
        try:
            rate.check()
        except RefusedError:
            continue
        rate.spend(100)
        taken += 100
    assert 11_000 <= taken <= 11_100


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("/inputs/stopcert.gold-samples", GOOD, 404, "The inputs are: in, keyed."),
        ("/inputs/stopcert.reviewed-documents", GOOD, 404, "No such input"),
        ("/inputs/in", b"", 400, "The body is empty"),
        ("/inputs/in", b"payload=%7B%7D", 400, "Record 1: The value is not JSON"),
        ("/inputs/in", json.dumps([{}, {"a": "a" * 2**19}]), 400, "Record 2: An event may have 524,288 bytes"),
        ("/inputs/keyed", GOOD, 400, "?key="),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_cannot_be_an_event_of_an_input_is_refused(client, path, body, status, words):
    answer = client.post(path, body)
    assert (answer.status_code, words in answer.json()["error"]) == (status, True)


def test_plain_decisions_are_refused_where_their_topic_has_a_mapping(no_broker):
    with serving(posting_routes(no_broker, readers=[reader('topic = "stopcert.reviewed-documents"')])) as mapped:
        assert "Post to /inputs/stopcert.reviewed-documents" in mapped.post("/decisions", GOOD).text


def test_only_the_headers_that_a_mapping_names_are_kept_and_never_a_credential():
    mapping = reader('sample = { "$headers.X-Batch" = "control", "$headers.authorization" = "*" }')
    headers = [(b"x-batch", b"control"), (b"Authorization", b"Bearer x"), (b"User-Agent", b"a"), (b"ce-id", b"1")]
    (record,) = mapped_records(Post(as_lines([row()]), headers, None, MILLIS), mapping)
    assert record.headers == [("X-Batch", b"control")]


def test_a_cloudevents_attribute_is_unquoted_and_then_decoded_once():
    headers = [(b"CE-SpecVersion", b"1.0"), (b"Ce-Subject", rb'"a \"b\" %C3%A9%2520"')]
    (record,) = mapped_records(Post(b"", headers, None, MILLIS), reader('envelope = "cloudevents"'))
    assert (record.value, record.headers) == (None, [("ce_specversion", b"1.0"), ("ce_subject", 'a "b" é%20'.encode())])
