"""Times as the log keeps them: microseconds since the epoch."""

from datetime import UTC, datetime, timedelta

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# A decision dated far ahead would outrank every later correction. A day allows for any time zone.
_FUTURE_ALLOWANCE = timedelta(hours=24) // _MICROSECOND


def to_micros(moment: datetime) -> int:
    """A time with no zone is UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def from_micros(micros: int) -> datetime:
    return _EPOCH + micros * _MICROSECOND


def now_micros() -> int:
    return to_micros(datetime.now(UTC))


def latest_allowed(now: int) -> int:
    return now + _FUTURE_ALLOWANCE
