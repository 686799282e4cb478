"""A matter of each kind that the status page must explain, folded as the service folds it."""

from datetime import datetime

from stopcert.core.entries import Close, DeadLetters, InputLost, Loss, Settled, Switch
from stopcert.wire.times import to_micros
from tests.histories import POSITIVES, History, population_pieces

IDS = [f"d{number:03}" for number in range(400)]
OTHERS = [f"q{number}" for number in range(30)]


def settle(history, time="2026-03-02T10:15:30Z"):
    return history.fold(Settled("m", to_micros(datetime.fromisoformat(time)), history.matter.due))


def started():
    history = History()
    history.fold(Switch("m"))
    return history


def reviewing(found=14, **fields):
    """Every tenth document is a positive."""
    history = started()
    history.register(**{"population_size": 1000} | fields)
    history.code([name for n in range(found) for name in (*(f"d{n}-{k}" for k in range(9)), POSITIVES[n])])
    return history


def certified(**fields):
    history = reviewing(28, **fields)
    settle(history)
    return history


def withdrawn(decision="cleared", **fields):
    history = certified(**fields)
    history.code(["p0", "d0-0", "d0-1"], decision)
    settle(history, "2026-03-05T08:00:05Z")
    return history


def resampled(population_size=1000):
    history = withdrawn()
    history.register(OTHERS, "s2", supersedes="s1", reason="Again.", population_size=population_size)
    return history


def refused():
    history = started()
    history.register(POSITIVES[:12])
    return history


def troubled():
    """Certified, with all that can cast doubt on a certificate."""
    history = certified(population_size=280)
    history.code(["late", "later"])
    history.code(["d0-0"], "cleared")
    history.fold(DeadLetters("m", "topic", 0, [1, 2, 3]))
    history.fold(InputLost("m", Loss("topic", "id", 0, "expired", 5, 9)))
    return history


def closed(history):
    history.fold(Close("m", 1))
    settle(history, "2026-04-01T12:00:00Z")
    return history


def draw(history, size, **fields):
    history.ask(size, **fields)
    return [each for event in settle(history) for each in getattr(event.data, "document_ids", ())]


def audited(size=50, coded=50):
    history = started()
    history.send(population_pieces(IDS))
    history.code(IDS[:40])
    history.code(IDS[40:100], "not_relevant")
    history.code(draw(history, size)[:coded], "not_relevant")
    if history.matter.due:
        settle(history)
    return history
