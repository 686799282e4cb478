"""Where tokens come from: an OAuth issuer, or AWS's signer for MSK."""

import re
import time
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import Annotated
from urllib.parse import quote_plus

import msgspec
import requests

from stopcert.client.http import check_url, why_no_answer
from stopcert.client.tokens import Token
from stopcert.core.errors import BadInputError, UnavailableError

_TIMEOUT_SECONDS = 5


class _Grant(msgspec.Struct):
    access_token: Annotated[str, msgspec.Meta(pattern=r"\A[!-~]+\Z")]
    # An issuer need not say.
    expires_in: Annotated[float, msgspec.Meta(gt=0, lt=10**9)] = 60


class _Refusal(msgspec.Struct):
    error: Annotated[str, msgspec.Meta(pattern=r"\A(invalid|unauthorized|unsupported|access)_[a-z_]{1,20}\Z")]


@dataclass(frozen=True)
class ClientCredentials:
    """The grant of RFC 6749, section 4.4."""

    url: str
    client_id: str
    secret: str = field(repr=False)
    scope: str | None
    # Empty for the public authorities.
    ca_file: str

    def __post_init__(self) -> None:
        check_url(self.url, "--sasl-oauth-token-url")

    def __call__(self) -> Token:
        asked_at = time.time()
        try:
            answer = requests.post(
                self.url,
                data={"grant_type": "client_credentials", "scope": self.scope},
                auth=(quote_plus(self.client_id), quote_plus(self.secret)),
                verify=self.ca_file or True,
                timeout=_TIMEOUT_SECONDS,
                allow_redirects=False,
            )
        except (OSError, ValueError) as error:
            raise UnavailableError(
                f"The OAuth issuer gave no token: {why_no_answer(error)}. "
                "Check --sasl-oauth-token-url and --sasl-oauth-ca-file."
            ) from None
        with suppress(msgspec.DecodeError, ValueError):
            # Not strict, since some issuers write expires_in as text.
            grant = msgspec.json.decode(answer.content, type=_Grant, strict=False)
            return Token(grant.access_token, asked_at + grant.expires_in)
        said = f"status {answer.status_code}"
        with suppress(msgspec.DecodeError, ValueError):
            said += f", {msgspec.json.decode(answer.content, type=_Refusal).error}"
        raise UnavailableError(
            f"The OAuth issuer gave no token to the client {self.client_id!r} ({said}). "
            "If it is working, check the client's id and secret, --sasl-oauth-scope and --sasl-oauth-token-url."
        )


@dataclass(frozen=True)
class MskSigner:
    """Signs with whatever credentials the AWS SDK finds."""

    region: str

    def __post_init__(self) -> None:
        if not find_spec("aws_msk_iam_sasl_signer"):
            raise BadInputError("AWS_MSK_IAM needs AWS's signer. Install stopcert with its extra: stopcert[msk].")

    @classmethod
    def for_brokers(cls, bootstrap: str, region: str | None) -> "MskSigner":
        named = re.search(r"\.kafka(?:-serverless)?\.([a-z0-9-]+)\.amazonaws\.com", bootstrap.lower())
        region = region or (named[1] if named else "")
        if not re.fullmatch(r"[a-z]+(-[a-z]+)+-\d+", region):
            raise BadInputError("AWS_MSK_IAM needs --sasl-aws-region, such as eu-west-1, unless the brokers name it.")
        return cls(region)

    def __call__(self) -> Token:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token

        try:
            value, expires_ms = generate_auth_token(self.region)
        # With no credentials it raises AttributeError, and each source of them has errors of its own.
        except Exception as error:
            why = "none were found" if isinstance(error, AttributeError) else type(error).__name__
            raise UnavailableError(
                f"Cannot sign in to MSK with AWS credentials ({why}). Check them with `aws sts get-caller-identity`."
            ) from None
        return Token(value, expires_ms / 1000)
