"""Times as the log keeps them: microseconds since the epoch."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# A decision dated far ahead would outrank every later correction. A day allows for any time zone.
FUTURE_ALLOWANCE = timedelta(hours=24)


def to_micros(moment: datetime) -> int:
    """A time with no zone is UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def from_micros(micros: int) -> datetime:
    return _EPOCH + micros * _MICROSECOND


def latest_allowed() -> int:
    return to_micros(datetime.now(UTC) + FUTURE_ALLOWANCE)
