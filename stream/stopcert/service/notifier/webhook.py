"""Posts an event's exact bytes, signed by the Standard Webhooks specification (standardwebhooks.com)."""

import base64
import hmac
import re
import time
from contextlib import suppress
from urllib.parse import quote

import requests

from stopcert.client.http import check_url, why_no_answer
from stopcert.core.errors import BadInputError
from stopcert.evidence.format.signing import KEY_HEADER, SIGNATURE_HEADER
from stopcert.service.notifier.outbox import Failure, Notice
from stopcert.wire.certifications import CONTENT_TYPE

_TIMEOUT_SECONDS = 15
# The least that the specification allows.
_KEY_BYTES = 24


class Webhook:
    def __init__(self, url: str, secrets: str) -> None:
        """`secrets` holds one secret, or several apart by white space while one replaces another."""
        check_url(url, "--webhook")
        self._url = url
        self._keys = [_key(secret) for secret in secrets.split() or [""]]

    def __call__(self, notice: Notice) -> Failure | None:
        try:
            # A client follows most redirects with a GET, whose 200 would pass for a delivery.
            with requests.post(
                self._url,
                data=notice.value,
                headers=self._headers(notice),
                timeout=_TIMEOUT_SECONDS,
                allow_redirects=False,
                stream=True,
            ) as answer:
                if 200 <= answer.status_code < 300:
                    return None
                asked = answer.headers.get("retry-after", "").strip()
                return Failure(
                    f"it answered with status {answer.status_code}", float(asked) if asked.isdecimal() else 0
                )
        except (OSError, ValueError) as error:
            return Failure(why_no_answer(error))

    def _headers(self, notice: Notice) -> dict[str, str]:
        event_id, now = quote(notice.envelope.id, safe=":"), str(int(time.time()))
        signed = f"{event_id}.{now}.".encode() + notice.value
        signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")).decode() for key in self._keys)
        headers = {
            "content-type": CONTENT_TYPE[1].decode(),
            "user-agent": "stopcert",
            "webhook-id": event_id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{signature}" for signature in signatures),
        }
        for name, value in notice.headers:
            if name in (SIGNATURE_HEADER, KEY_HEADER) and value and re.fullmatch(rb"[!-~]+", value):
                # nginx drops a header whose name has a dot.
                headers[name.replace(".", "-")] = value.decode()
        return headers


def _key(secret: str) -> bytes:
    text = secret.removeprefix("whsec_")
    with suppress(ValueError):
        if len(key := base64.b64decode(text + "=" * (-len(text) % 4), validate=True)) >= _KEY_BYTES:
            return key
    raise BadInputError(
        f"--webhook needs a secret of {_KEY_BYTES} bytes or more, in base64, in STOPCERT_WEBHOOK_SECRET or "
        "--webhook-secret-file. Make one with: echo whsec_$(openssl rand -base64 32)"
    )
