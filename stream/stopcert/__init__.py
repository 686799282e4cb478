"""Certifies the moment a technology-assisted review may stop.

The names in `__all__` are the whole Python API; docs/reference/python.md describes them. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stopcert.client.publish import Publisher
    from stopcert.client.read import subscribe
    from stopcert.client.security import Connection
    from stopcert.client.topics import Topics
    from stopcert.core.errors import BadInputError, StopcertError, UnavailableError
    from stopcert.wire.certifications import (
        AuditAmended,
        AuditDrawn,
        AuditRefused,
        CertificationEvent,
        SampleRefused,
        SampleRegistered,
        StopAdvised,
        StopCertified,
        StopWithdrawn,
    )
    from stopcert.wire.decisions import ReviewedDocument
    from stopcert.wire.samples import GoldSample, RequestAudit

__all__ = [
    "AuditAmended",
    "AuditDrawn",
    "AuditRefused",
    "BadInputError",
    "CertificationEvent",
    "Connection",
    "GoldSample",
    "Publisher",
    "RequestAudit",
    "ReviewedDocument",
    "SampleRefused",
    "SampleRegistered",
    "StopAdvised",
    "StopCertified",
    "StopWithdrawn",
    "StopcertError",
    "Topics",
    "UnavailableError",
    "subscribe",
]

# Searched in order, lightest first. Nothing is imported until it is asked for, so `--help` is instant.
_HOMES = (
    "core.errors",
    "client.topics",
    "client.security",
    "wire.certifications",
    "wire.decisions",
    "wire.samples",
    "client.publish",
    "client.read",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module 'stopcert' has no attribute {name!r}")
        modules = (import_module(f"stopcert.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
