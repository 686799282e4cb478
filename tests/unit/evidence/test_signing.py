import base64
import json
import stat
import subprocess
from dataclasses import replace

import pytest

from stopcert.evidence.format import signing
from stopcert.evidence.format.codec import encode
from stopcert.evidence.format.contents import Published
from tests.programs import program
from tests.unit.evidence.cases import ORDER, evidence, keys, review, run, saved, verify


@pytest.fixture
def signed(tmp_path):
    private, public = keys(tmp_path)
    return saved(tmp_path, key=private), public


def edit(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_the_encoding_matches_the_test_vector_of_dsse():
    assert (
        signing.pae("http://example.com/HelloWorld", b"hello world")
        == b"DSSEv1 29 http://example.com/HelloWorld 11 hello world"
    )


def test_openssl_verifies_the_envelope_with_the_public_key(signed, tmp_path):
    path, public = signed
    envelope = json.loads(path.read_text())
    payload, kind = base64.b64decode(envelope["payload"]), envelope["payloadType"]
    assert payload == encode(evidence())[0]
    (tmp_path / "message").write_bytes(f"DSSEv1 {len(kind)} {kind} {len(payload)} ".encode() + payload)
    (tmp_path / "sig").write_bytes(base64.b64decode(envelope["signatures"][0]["sig"]))
    openssl = program("openssl")
    if not subprocess.check_output([openssl, "version"]).startswith((b"OpenSSL 3", b"OpenSSL 4")):
        pytest.skip("this openssl has no -rawin")
    argv = [openssl, "pkeyutl", "-verify", "-pubin", "-inkey", public, "-rawin", "-in", "message", "-sigfile", "sig"]
    assert subprocess.run(argv, cwd=tmp_path, capture_output=True).returncode == 0


def test_what_dsse_allows_is_accepted(signed):
    """URL-safe base64, unknown fields, other signatures, and no key id or a wrong one."""
    path, public = signed
    envelope = json.loads(path.read_text())
    sig, payload = (
        base64.urlsafe_b64encode(base64.b64decode(text)).decode()
        for text in (envelope["signatures"][0]["sig"], envelope["payload"])
    )
    for hint in ({}, {"keyid": "wrong"}):
        edit(
            path, payload=payload, later=1, signatures=[{"sig": "AAAA"}, {"sig": "!"}, {"sig": sig, "later": 1, **hint}]
        )
        assert "signature" in verify(path, "--key", public).checks("proved")


def test_a_payload_that_was_rewritten_with_right_checks_fails_only_by_its_signature(signed):
    path, public = signed
    edit(path, payload=base64.b64encode(encode(replace(evidence(), decisions=review(ORDER[:259])))[0]).decode())
    assert verify(path).status == 0
    assert verify(path, "--key", public).checks("failures") == ["signature"]


def test_a_changed_item_of_a_signed_file_is_named_too(signed):
    path, public = signed
    payload = encode(evidence())[0].replace(f'[7,"{ORDER[6]}"'.encode(), b'[7,"other"')
    edit(path, payload=base64.b64encode(payload).decode())
    result = verify(path, "--key", public)
    assert result.checks("failures") == ["signature", "items"]
    assert "Decision 7 was changed" in result.text()


@pytest.mark.parametrize("fields", [{"signatures": []}, {"payloadType": signing.EVENT_TYPE}, {"payload": "?"}])
def test_a_damaged_envelope_fails(signed, fields):
    path, public = signed
    edit(path, **fields)
    assert verify(path, "--key", public).status == 1


def test_readable_evidence_is_not_verified_by_a_payload_that_was_added_to_it(signed):
    path, public = signed
    edit(path, **json.loads(encode(evidence())[0]))
    assert "The field 'payload' was added" in verify(path, "--key", public).text()


def test_another_key_or_no_signature_fails_when_a_key_is_given(signed, tmp_path):
    path, public = signed
    assert verify(path, "--key", keys(tmp_path, "other")[1]).checks("failures") == ["signature"]
    assert "not signed" in verify(saved(tmp_path), "--key", public).text()


def test_the_stop_must_carry_the_services_signature_and_every_signature_must_hold(tmp_path):
    private, public = keys(tmp_path)
    honest, headers = evidence(), signing.event_signer(private)
    first, stop = (Published(each.text, signing.signature_in(headers(each.text.encode()))) for each in honest.events)

    def verified(*events):
        return verify(saved(tmp_path, replace(honest, events=list(events))), "--service-key", public)

    assert "signed 1 of the 2" in verified(honest.events[0], stop).text("proved")
    assert "Event 2 has no signature" in verified(first, honest.events[1]).text()
    assert "signature on event 1" in verified(replace(first, signature=stop.signature), stop).text()


def test_keygen_keeps_the_private_key_private_and_never_replaces_one(tmp_path):
    private, _ = keys(tmp_path)
    before = private.read_bytes()
    assert stat.S_IMODE(private.stat().st_mode) == 0o600
    again = run("keygen", "--out", private)
    assert (again.status, "exists" in again.err, private.read_bytes()) == (2, True, before)


def test_the_wrong_half_of_a_key_is_named(signed, tmp_path):
    path, public = signed
    assert "is a private key" in verify(path, "--key", tmp_path / "signer.key").err
    assert "not an Ed25519 public key" in verify(path, "--key", path).err
    with pytest.raises(ValueError, match="is a public key"):
        signing.event_signer(public)
