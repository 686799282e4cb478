"""Times as the log keeps them, in microseconds since the epoch, and the one check of a decision's time."""

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from stopcert.core.index.texts import Numbers

_Whole = TypeVar("_Whole", int, "Numbers")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)

# A decision dated far ahead would outrank every later correction. A day allows for any time zone.
_FUTURE_ALLOWANCE = timedelta(hours=24) // _MICROSECOND
# No review is older. An overturn dated earlier would lose to the coding that it undoes.
EARLIEST = (datetime(1980, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_LATEST = (datetime(9999, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
# What stands in for no date: the zero of .NET and Go, of Windows, of SQL Server (two), of Excel, and of Unix.
_ZERO_DAYS = (1, 1, 1), (1601, 1, 1), (1753, 1, 1), (1900, 1, 1), (1899, 12, 30), (1970, 1, 1)
_ZEROS = [(datetime(*day, tzinfo=UTC) - _EPOCH) // _MICROSECOND for day in _ZERO_DAYS]
DAY_MICROS = timedelta(days=1) // _MICROSECOND
# The year 2100, which leaves room in 63 bits for any offset.
_LAST_SENDING_MS = 4_102_444_800_000


class FutureTimeError(ValueError):
    pass


def to_micros(moment: datetime) -> int:
    """Converts a time, taking one with no zone as UTC."""
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MICROSECOND


def from_micros(micros: int) -> datetime:
    return _EPOCH + micros * _MICROSECOND


def now_micros() -> int:
    return to_micros(datetime.now(UTC))


def stands_for_no_date(micros: int) -> bool:
    """Tells the dates that programs write where they have none, in any time zone."""
    return micros < EARLIEST and any(abs(micros - zero) < DAY_MICROS for zero in _ZEROS)


def checked_time(micros: int, now: int | None = None) -> int:
    """Refuses, with a ValueError, a time that would put a decision out of its true order."""
    if micros < EARLIEST:
        raise ValueError("is before 1980, so it stands in for no date")
    if micros > (_LATEST if now is None else latest_allowed(now)):
        raise FutureTimeError("is more than 24 hours ahead")
    return micros


def latest_allowed(now: int) -> int:
    return now + _FUTURE_ALLOWANCE


def sending_order(timestamp_ms: _Whole, offset: _Whole) -> _Whole:
    """Numbers a record by when it was sent, and then by its offset. The result always fits 63 bits.

    The offset is added, not cut to 21 bits, so that one partition's records of one timestamp always keep their order.
    Between partitions, each two million offsets of difference count as a millisecond.
    """
    if isinstance(timestamp_ms, int):
        return min(max(timestamp_ms, 0), _LAST_SENDING_MS) * 2**21 + offset
    orders: Numbers = timestamp_ms.clip(0, _LAST_SENDING_MS) * 2**21 + offset
    return orders
