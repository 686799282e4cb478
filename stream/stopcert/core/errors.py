"""The error family: each error carries the user's message and the command's exit status."""


class StopcertError(Exception):
    """A failure whose message says what happened, where, and what to do."""

    exit_status = 70


class BadInputError(StopcertError, ValueError):
    """A file, flag or argument cannot be used."""

    exit_status = 2


class UnavailableError(StopcertError):
    """Kafka, Java or the disk failed."""

    exit_status = 3


class DamagedLogError(StopcertError):
    """A topic cannot be read or trusted, and trying again will not mend it."""

    exit_status = 3
