"""Ed25519 signatures under DSSE 1.0 (github.com/secure-systems-lab/dsse), on evidence files and on events."""

import base64
import hashlib
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import msgspec
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization as pem
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from stopcert.core.errors import BadInputError
from stopcert.evidence.storing import check_distinct, read_small_text, write_file

EVIDENCE_TYPE = "application/vnd.stopcert.evidence+json"
EVENT_TYPE = "application/vnd.stopcert.event.v1+json"
SIGNATURE_HEADER = "stopcert.signature"
KEY_HEADER = "stopcert.keyid"

Headers = list[tuple[str, bytes]]


class Signature(msgspec.Struct, frozen=True):
    sig: str
    keyid: str = ""  # a hint that nothing rests on, since it is not signed


class _Envelope(msgspec.Struct, rename="camel"):
    payload_type: str
    signatures: list[Signature]
    payload: str


@dataclass(frozen=True)
class Signed:
    payload_type: str
    payload: bytes
    signatures: Sequence[Signature]

    def signer(self, keys: Iterable[Ed25519PublicKey]) -> str | None:
        """Returns the id of one of these keys that signed the payload, or None."""
        message = pae(self.payload_type, self.payload)
        for key in keys:
            for signature in self.signatures:
                with suppress(InvalidSignature, ValueError):
                    key.verify(_from_base64(signature.sig), message)
                    return key_id(key)
        return None


def pae(payload_type: str, payload: bytes | bytearray) -> bytes:
    """Returns the bytes that are signed: DSSE's pre-authentication encoding."""
    kind = payload_type.encode()
    return b"DSSEv1 %d %s %d %s" % (len(kind), kind, len(payload), payload)


def sign(key: Ed25519PrivateKey, payload_type: str, payload: bytes | bytearray) -> Signature:
    return Signature(base64.b64encode(key.sign(pae(payload_type, payload))).decode(), key_id(key.public_key()))


def envelop(key: Ed25519PrivateKey, payload: bytes | bytearray) -> bytes:
    signature = sign(key, EVIDENCE_TYPE, payload)
    # msgspec writes bytes as standard base64.
    return msgspec.json.encode({"payloadType": EVIDENCE_TYPE, "signatures": [signature], "payload": payload})


def open_envelope(data: bytes) -> Signed:
    """Decodes a DSSE envelope, without checking its signatures. Raises ValueError."""
    envelope = msgspec.json.decode(data, type=_Envelope)
    return Signed(envelope.payload_type, _from_base64(envelope.payload), envelope.signatures)


def event_signer(key_file: Path | None) -> Callable[[bytes], Headers]:
    """Returns a function that makes the headers that sign an event: none without a key, the same for a repeat."""
    if key_file is None:
        return lambda _: []
    key = read_private_key(key_file)

    def headers(event: bytes) -> Headers:
        signature = sign(key, EVENT_TYPE, event)
        return [(SIGNATURE_HEADER, signature.sig.encode()), (KEY_HEADER, signature.keyid.encode())]

    return headers


def signature_in(headers: Iterable[tuple[str, bytes | None]]) -> Signature | None:
    found = {name: (value or b"").decode(errors="replace") for name, value in headers}
    return Signature(found[SIGNATURE_HEADER], found.get(KEY_HEADER, "")) if SIGNATURE_HEADER in found else None


def key_id(key: Ed25519PublicKey) -> str:
    return f"sha256:{hashlib.sha256(key.public_bytes_raw()).hexdigest()}"


def write_key_pair(private: Path, public: Path) -> str:
    """Makes a key pair, writes it as PEM, and returns its id."""
    check_distinct([private, public], [])
    for path in (private, public):
        if path.exists():
            raise BadInputError(f"{path} exists, and a lost key cannot be made again. Choose another name.")
    key = Ed25519PrivateKey.generate()
    write_file(private, key.private_bytes(pem.Encoding.PEM, pem.PrivateFormat.PKCS8, pem.NoEncryption()), secret=True)
    write_file(public, key.public_key().public_bytes(pem.Encoding.PEM, pem.PublicFormat.SubjectPublicKeyInfo))
    return key_id(key.public_key())


def read_private_key(path: Path) -> Ed25519PrivateKey:
    data = read_small_text(path, "a key").encode()
    if b"PUBLIC KEY" in data and b"PRIVATE KEY" not in data:
        raise BadInputError(f"{path} is a public key. Sign with the private one.")
    try:
        key = pem.load_pem_private_key(data, password=None)
    except TypeError:
        raise BadInputError(f"{path} has a passphrase. Give the key without one.") from None
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise BadInputError(f"{path} is not an Ed25519 private key in PEM. Make one with `stopcert keygen`.")
    return key


def read_public_key(path: Path) -> Ed25519PublicKey:
    data = read_small_text(path, "a key").encode()
    if b"PRIVATE KEY" in data:
        raise BadInputError(f"{path} is a private key, which its owner must keep. Verify with the public one (.pub).")
    with suppress(ValueError, UnsupportedAlgorithm):
        if isinstance(key := pem.load_pem_public_key(data), Ed25519PublicKey):
            return key
    raise BadInputError(f"{path} is not an Ed25519 public key in PEM, such as `stopcert keygen` writes.")


def _from_base64(text: str) -> bytes:
    """Decodes the standard alphabet or the URL-safe one, since DSSE allows both."""
    return base64.b64decode(text + "=" * (-len(text) % 4), altchars=b"-_", validate=True)
