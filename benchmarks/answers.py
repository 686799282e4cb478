"""Checks what a contender publishes against the count made from the events."""

import json
from collections.abc import Mapping

from benchmarks.workload import REQUIRED

REGISTERED, CERTIFIED = "stopcert.sample-registered.v1", "stopcert.stop-certified.v1"


class BenchmarkError(Exception):
    """A contender gave a wrong answer or none, or could not be set up."""


class Answers:
    def __init__(self) -> None:
        self.registered: set[str] = set()
        # The documents that each certificate must count, for those that are due and have not come.
        self.awaited: dict[str, int] = {}
        self._due: dict[str, int] = {}

    def expect(self, reviewed: Mapping[str, int]) -> None:
        self._due.update(reviewed)
        self.awaited.update(reviewed)

    def take(self, value: bytes) -> str:
        """Checks an event, and returns its matter. A repeat is allowed, and is checked like the first."""
        event = json.loads(value)
        matter_id, kind, data = event["subject"], event["type"], event["data"]
        if kind == REGISTERED:
            self.registered.add(matter_id)
            return str(matter_id)
        if kind != CERTIFIED or matter_id not in self._due:
            raise BenchmarkError(f"{matter_id} got a {kind} that was not due.")
        right = {"found": REQUIRED, "documents_reviewed": self._due[matter_id]}
        if (given := {field: data[field] for field in right}) != right:
            raise BenchmarkError(f"{matter_id} got the answer {given}, where the events give {right}.")
        self.awaited.pop(matter_id, None)
        return str(matter_id)
