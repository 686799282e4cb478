"""Judges the service by its topics alone.

The inputs say what the log must hold, and what the platform meant. The log fixes the one order in which the service
took them, and so which events are due, and what every standing ever written must say.
"""

import json
import math
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import chain
from typing import NamedTuple

from tests.faults.oracle.audit import AuditReplay
from tests.faults.oracle.meaning import Platform, Said, Sent
from tests.faults.oracle.parsing import EVERY_MATTER, SENT, from_input, from_log, sha256
from tests.faults.oracle.reading import INPUTS
from tests.faults.oracle.replay import Losses, Replay

# A service that is behind has these for a while. Nothing that it does later mends any other.
PASSING = ("missing event", "dropped input", "wrong count", "old standing", "unsettled", "wrong verdict")


class Problem(NamedTuple):
    kind: str
    detail: str


def _is_audited(matter):
    """The workload names a matter after its story."""
    return "-audit-" in matter


class Oracle:
    def __init__(self):
        self.matters = {}
        # Every copy of each event, by matter and sequence; and the latest row of each matter.
        self.published = defaultdict(list)
        self.rows = {}
        # Inputs by place, as parsed; bad ones whole. Then how often the log holds each, and the dead letters by place.
        self.inputs, self.bad = {}, {}
        self.logged = Counter()
        self.letters = defaultdict(list)
        self.first_logged_at, self.log_ends = {}, {}
        self._history = defaultdict(list)
        self._unjudged_rows = []
        # By partition of the log: its matters, and the losses that a new one there inherits.
        self._homes, self._losses = defaultdict(list), defaultdict(Losses)
        self._unswitched = set()
        # By matter: its inputs by place, and the first copy of each event, with its timestamp, by sequence.
        self._sent, self._firsts = defaultdict(dict), defaultdict(dict)
        # By matter, until it has another input or event: the platform's state, and what is wrong with the events.
        self._meanings = {}

    def take(self, records):
        """Each partition's records must come in order."""
        for record in records:
            if record.role in INPUTS:
                self._take_input(record)
            elif record.role == "matter-log":
                self._take_entry(record)
            elif record.role == "certifications":
                self._take_event(record)
            elif record.role == "dead-letters":
                topic, *numbers = (record.headers[f"stopcert.{name}"] for name in ("topic", "partition", "offset"))
                self.letters[topic.decode().rpartition(".")[2], *map(int, numbers)].append(record)
            elif record.value is None or not record.key:
                self.rows.pop(record.key.decode(), None)
            else:
                self.rows[record.key.decode()] = row = json.loads(record.value)
                self._unjudged_rows.append(row)

    def excuse(self, places):
        """For inputs that were deleted before the service could read them."""
        for place in places:
            if item := self.inputs.pop(place, None):
                del self._sent[item.matter][place]
                self._meanings.pop(item.matter, None)
            self.bad.pop(place, None)

    def events(self, matter):
        """The short type of each event published, in sequence."""
        return [said.kind for said in self._said(matter)]

    def is_current(self, matter):
        """Whether the table's row says what the whole log does."""
        return matter in self.rows and self._says(self.rows[matter], math.inf)

    def problems(self):
        checks = self._of_log, self._of_events, self._of_inputs, self._of_dead_letters, self._of_rows, self._of_meaning
        return [problem for check in checks for problem in check()]

    def _take_input(self, record):
        try:
            item = self.inputs[record.place] = from_input(record)
        except ValueError:
            self.bad[record.place] = record
            return
        if item:
            self._sent[item.matter][record.place] = Sent(*map(int, map(record.headers.get, ("wave", "moment"))), item)
            self._meanings.pop(item.matter, None)

    def _take_event(self, record):
        name, event = record.key.decode(), json.loads(record.value)
        self.published[name, event["data"]["sequence"]].append(record.value)
        self._firsts[name].setdefault(event["data"]["sequence"], (record.timestamp, event))
        self._meanings.pop(name, None)

    def _take_entry(self, record):
        key, items = record.key.decode(), from_log(record)
        home, losses = self._homes[record.partition], self._losses[record.partition]
        if key == EVERY_MATTER:
            losses.take(*items)
        elif key not in self.matters:
            self.matters[key] = (AuditReplay if _is_audited(key) else Replay)(key, losses.open)
            home.append(key)
        for name in home if key == EVERY_MATTER else [key]:
            matter = self.matters[name]
            for item in items:
                matter.take(item)
            if not matter.switched:
                self._unswitched.add(name)
            self._history[name].append((record.offset, len(matter.events), matter.standing()))
        for item in items:
            self.first_logged_at.setdefault(item, record.place)
        self.logged.update(items)
        self.log_ends[record.role, record.partition] = record.offset + 1

    def _said(self, name):
        overdue = self.matters[name].overdue if name in self.matters else ()
        for sequence, (timestamp, event) in sorted(self._firsts.get(name, {}).items()):
            # The timestamp is cut to the millisecond.
            yield Said((timestamp + 1) * 10**6, event["type"].split(".")[1], event["data"], sequence in overdue)

    def _of_log(self):
        for name in self._unswitched:
            yield Problem("missing switch", f"{name}: its log does not begin with a switch entry")
        for name, matter in self.matters.items():
            if matter.due():
                yield Problem("unsettled", f"{name}: a {matter.due()} is due, and the standing is {matter.standing()}")

    def _of_events(self):
        due = {(name, n): event for name, matter in self.matters.items() for n, event in enumerate(matter.events, 1)}
        for name in due.keys() - self.published.keys():
            yield Problem("missing event", f"{name}: {due[name]}")
        for name, copies in self.published.items():
            if len(set(copies)) > 1:
                yield Problem("differing repeat", f"{name}: {set(copies)}")
            _, event = self._firsts[name[0]][name[1]]
            data = {field: event["data"].get(field) for field in due[name].data} if name in due else None
            if (event["id"], event["type"], data) != due.get(name) or event["subject"] != name[0]:
                yield Problem("false event", f"{name}: due is {due.get(name)}, published is {event}")

    def _of_inputs(self):
        for place, item in self.inputs.items():
            if item and item not in self.logged and not self._came_too_late(place, item):
                yield Problem("dropped input", f"{place} is not in the log: {item}")
        for item in self.logged.keys() - self.inputs.values():
            if isinstance(item, SENT):
                yield Problem("invented input", f"the log holds {item}, which no committed input does")

    def _came_too_late(self, place, item):
        """Intake leaves out a closed matter's decisions. One that was sent before the close shows in `_of_meaning`."""
        matter = self.matters.get(item.matter)
        return place[0] != "gold-samples" and matter and matter.standing()["state"] == "closed"

    def _of_dead_letters(self):
        for place in self.bad.keys() - self.letters.keys():
            yield Problem("dropped input", f"{place} is bad, and has no dead letter")
        for place, letters in self.letters.items():
            if place not in self.bad:
                yield Problem("wrong dead letter", f"{place} is not a committed bad record")
                continue
            original = self.bad[place].value
            kept = b"" if place[0] == "gold-samples" else original
            if any(
                (each.value, each.headers["stopcert.digest"]) != (kept, sha256(original).encode()) for each in letters
            ):
                yield Problem("wrong dead letter", f"{place} should hold {kept!r} and the original's digest")

    def _of_rows(self):
        self._unjudged_rows = [row for row in self._unjudged_rows if not self._says(row, row["position"])]
        for row in self._unjudged_rows:
            yield Problem("false standing", f"{row} is not what the log gives at that position")
        for name, history in self._history.items():
            if not self.is_current(name):
                yield Problem("old standing", f"{name}: due is {history[-1]}, the table has {self.rows.get(name)}")

    def _says(self, row, position):
        history = self._history.get(row["standing"]["matter_id"], [])
        if not (folded := bisect_left(history, position, key=lambda step: step[0])):
            return False
        _, events, standing = history[folded - 1]
        return row["published"] == events and standing.items() <= row["standing"].items()

    def _of_meaning(self):
        """From the inputs and the dead letters, with no regard to the log or to the order of arrival."""
        named = (json.loads(first.headers.get("stopcert.matters", "[]")) for first, *_ in self.letters.values())
        letters = Counter(chain.from_iterable(named))
        for name in {name for name, sent in self._sent.items() if sent and name != EVERY_MATTER} | self._firsts.keys():
            if name not in self._meanings:
                platform = Platform(self._sent[name].values())
                self._meanings[name] = platform, [] if _is_audited(name) else list(platform.of_events(self._said(name)))
            (platform, wrong), standing = self._meanings[name], self.rows.get(name, {}).get("standing", {})
            for kind, detail in () if _is_audited(name) else chain(wrong, platform.of_standing(standing)):
                yield Problem(kind, f"{name}: {detail}")
            due = {
                "found": len(platform.review.positives_found(platform.sample)),
                "documents_reviewed": len(platform.review.found["reviewed"]),
                "dead_letters": letters[name],
            }
            if standing.get("audit"):
                due["found"] = len(platform.review.found["coded_relevant"])
            if standing.get("state") != "closed" and not due.items() <= standing.items():
                yield Problem("wrong count", f"{name}: the inputs give {due}, the table has {standing}")
