"""Who may use the HTTP routes: the tokens, the viewers with their matters, and the proxy that may name a viewer.

Only a token's digest is kept, and no message quotes the files, so a token cannot reach a log.
"""

import base64
import hashlib
import hmac
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Network, IPv6Network, ip_address
from typing import Self

from pydantic import BaseModel, ConfigDict, StrictBool, StrictStr

from stopcert.core.errors import BadInputError
from stopcert.wire.records import BadRecordError, Id, validate

_TOKEN = re.compile(r"[!-~]{16,1024}")
_TOKEN_RULE = "must be 16 to 1,024 ASCII characters, with no space. `openssl rand -hex 32` makes one."


@dataclass(frozen=True)
class Tokens:
    """The tokens that open one door. With two, clients can move from an old one to a new."""

    digests: frozenset[bytes] = field(default=frozenset(), repr=False)

    @classmethod
    def parse(cls, text: str, name: str) -> Self:
        """Takes a token from each line. `name` starts an error's message."""
        tokens = [line.strip() for line in text.splitlines() if line.strip()]
        if not tokens or not all(map(_TOKEN.fullmatch, tokens)):
            raise BadInputError(f"{name} {_TOKEN_RULE}")
        return cls(frozenset(map(digest_of, tokens)))

    def __bool__(self) -> bool:
        return bool(self.digests)

    def accept(self, digest: bytes) -> bool:
        return any(hmac.compare_digest(digest, each) for each in self.digests)


def digest_of(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="surrogatepass")).digest()


def digest_in(authorization: str) -> bytes:
    """Takes a bearer token, or the password of HTTP Basic. Anything else counts as the empty token, which none is."""
    scheme, _, given = authorization.partition(" ")
    try:
        if scheme.lower() == "basic":
            return digest_of(base64.b64decode(given).decode("latin-1").partition(":")[2].strip())
    except ValueError:
        pass
    return digest_of(given.strip() if scheme.lower() == "bearer" else "")


@dataclass(frozen=True)
class Viewer:
    tokens: Tokens = Tokens()
    matters: frozenset[str] = frozenset()
    prefixes: tuple[str, ...] = ()
    sees_all: bool = False

    def may_see(self, matter_id: str) -> bool:
        return self.sees_all or matter_id in self.matters or matter_id.startswith(self.prefixes)


@dataclass(frozen=True)
class Proxy:
    """A proxy that signs people in, and gives their name in a header."""

    header: str
    networks: Sequence[IPv4Network | IPv6Network]

    def is_at(self, peer: str | None) -> bool:
        return bool(peer) and any(ip_address(str(peer)) in network for network in self.networks)


@dataclass(frozen=True)
class Access:
    # By name. With none, anyone sees every matter.
    viewers: Mapping[str, Viewer] = field(default_factory=dict)
    proxy: Proxy | None = None
    metrics: Tokens = Tokens()
    # With none, nothing can be posted.
    ingest: Tokens = Tokens()

    def __post_init__(self) -> None:
        if self.proxy and not self.viewers:
            raise BadInputError("--proxy-header needs --viewers-file, which gives each name its matters.")
        doors = [self.metrics, self.ingest, *(viewer.tokens for viewer in self.viewers.values())]
        digests = [digest for tokens in doors for digest in tokens.digests]
        if len(set(digests)) < len(digests):
            raise BadInputError("A token is given twice. Each viewer, the metrics and ingest need their own.")

    def exposes_matters_on(self, host: str) -> bool:
        """Tells whether other machines could see every matter without signing in."""
        try:
            local = ip_address(host).is_loopback
        except ValueError:
            local = host.lower() == "localhost"
        return not (local or self.viewers)


class _ViewerTable(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Id
    token: StrictStr | None = None
    matters: list[Id] = []
    prefixes: list[Id] = []
    all: StrictBool = False


def parse_viewers(text: str, file: str) -> dict[str, Viewer]:
    """Reads the [[viewer]] tables of a TOML file, by name."""
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r" \(at line \d+, column \d+\)$", str(error))
        raise BadInputError(f"{file} is not valid TOML{place[0] if place else ''}.") from None
    tables = document.pop("viewer", None)
    if document or not tables or not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise BadInputError(f"{file} must hold a [[viewer]] table for each viewer, and nothing else.")
    viewers: dict[str, Viewer] = {}
    for number, fields in enumerate(tables, 1):
        where = f"{file}, viewer {number}:"
        try:
            table = validate(_ViewerTable, fields)
        except BadRecordError as error:
            raise BadInputError(f"{where} {error}") from None
        if table.name in viewers:
            raise BadInputError(f"{where} an earlier viewer has the same name.")
        if table.all and (table.matters or table.prefixes):
            raise BadInputError(f"{where} give either all = true, or matters and prefixes.")
        tokens = Tokens() if table.token is None else Tokens.parse(table.token, f"{where} token")
        viewers[table.name] = Viewer(tokens, frozenset(table.matters), tuple(table.prefixes), table.all)
    return viewers
