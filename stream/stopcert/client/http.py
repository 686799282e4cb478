"""Checks an HTTP address, and words a failed request. Neither repeats the address, which may hold a secret."""

from urllib.parse import urlsplit

import requests

from stopcert.core.errors import BadInputError


def check_url(url: str, flag: str) -> None:
    try:
        requests.Request("POST", url).prepare()
        valid = urlsplit(url).scheme in ("http", "https")
    except ValueError:
        valid = False
    if not valid:
        raise BadInputError(f"{flag} must be a whole address, such as https://example.com/path.")


def why_no_answer(error: Exception) -> str:
    match error:
        case requests.exceptions.SSLError():
            return "TLS failed, or its certificate is not trusted"
        case requests.exceptions.ProxyError():
            return "the proxy did not reach it"
        case requests.Timeout():
            return "it did not answer in time"
        case requests.ConnectionError():
            return "it cannot be reached, or hung up"
    return f"the request failed with {type(error).__name__}"
