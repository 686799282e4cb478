"""Sources of tokens that need no network: an OAuth issuer on loopback, and an AWS account that does not exist."""

import base64
import json
import os
import time
from contextlib import contextmanager
from urllib.parse import parse_qs, unquote_plus

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from tests.endpoints import endpoint

MSK = {"sasl_mechanism": "AWS_MSK_IAM", "sasl_aws_region": "eu-west-1"}


def made_up_aws_account(monkeypatch, empty_folder):
    """Leaves the SDK no other source of credentials, so that it never asks a metadata address or AWS."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG":
        monkeypatch.setenv(name, str(empty_folder / "no-aws"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "MADEUP")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "hunter2")


def _base64(data):
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


@contextmanager
def issuer(secret, identity=None):
    """A token's audience is the scope that was asked for, and it lasts for the server's `seconds`.

    The server also has `jwks`, its public key, and `expiries`, with one for each token granted.
    """
    key = rsa.generate_private_key(65537, 2048)

    def grant(post):
        form = parse_qs(post.body.decode())
        basic = base64.b64decode(post.headers["authorization"].removeprefix("Basic ")).decode()
        client, given = map(unquote_plus, basic.split(":"))
        if given != secret or form["grant_type"] != ["client_credentials"]:
            return 401, {}, json.dumps({"error": "invalid_client", "error_description": given}).encode()
        now, seconds = int(time.time()), server.seconds
        claims = {"iss": "local", "sub": client, "aud": form["scope"], "iat": now, "exp": now + 1 + seconds}
        signed = ".".join(_base64(json.dumps(part).encode()) for part in ({"alg": "RS256", "kid": "k"}, claims))
        token = f"{signed}.{_base64(key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"
        server.expiries.append(claims["exp"])
        return 200, {}, json.dumps({"access_token": token, "token_type": "Bearer", "expires_in": seconds}).encode()

    with endpoint(grant, identity) as server:
        modulus = _base64(key.public_key().public_numbers().n.to_bytes(256))
        server.jwks = json.dumps({"keys": [{"kty": "RSA", "kid": "k", "alg": "RS256", "n": modulus, "e": "AQAB"}]})
        server.seconds, server.expiries = 3600, []
        yield server
