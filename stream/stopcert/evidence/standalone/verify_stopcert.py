"""Checks stopcert's evidence of a gold sample, an audit or a validation, with nothing but Python 3.9 or later.

    python3 -I -S verify_stopcert.py EVIDENCE [--population FILE] [...]

It shares no code with stopcert, opens no connection, and writes only what --signatures asks for. It works out the claim
from the evidence's data, in whole numbers, fractions and decimals, and fails if the evidence states anything else.

    0  VERIFIED            the draw, the replay and the arithmetic hold, and they prove the claim
    1  FAILED              something does not hold
    1  NO CERTIFICATE      nothing is proved, and the evidence does not say otherwise
    2  UNREADABLE          a file or a flag cannot be used
    3  NOT FULLY CHECKED   the claim rests on something that could not be checked here

The parts are: 1. tools, 2. gold samples, 3. audits, 4. validations, 5. files and the command line. For one kind of
evidence, read parts 1 and 5 and its own. Tables in capitals give the formats, and can be skimmed.
"""

from __future__ import annotations

import argparse
import base64
import csv
import hashlib
import io
import json
import re
import sys
import textwrap
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, compress, islice
from math import ceil, comb
from pathlib import Path
from typing import Any

# Past these, plain Python would take too much memory, or exact sums too long.
MOST_BYTES, MOST_POSITIVES, MOST_DRAWN = 2**30, 20_000, 50_000
# stopcert sums hypergeometric chances in floats, and covers their error by spending only this share of a risk.
MARGIN = Fraction("0.99999")

# ---- 1. Tools


class FailedError(Exception):
    """Something in the evidence does not hold."""


class UnreadableError(Exception):
    """A file or a flag cannot be used."""


class NotCoveredError(Exception):
    """The evidence may be sound, but this program cannot go on."""


@dataclass
class Report:
    claim: str | None = None
    checked: list[str] = field(default_factory=list)
    # What the claim rests on, and could not be checked. With any, the evidence is never called verified.
    gaps: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    trusted: list[str] = field(default_factory=list)
    # Each is a name, the type and the bytes that were signed, and the signature.
    signatures: list[tuple[str, str, bytes, str]] = field(default_factory=list)


def need(holds: object, fault: str) -> None:
    if not holds:
        raise FailedError(fault)


def same(what: str, stated: dict[str, Any], ours: dict[str, Any]) -> None:
    """Fails unless the two have the same fields and values."""
    for name in {**ours, **stated}:
        theirs, mine = stated.get(name, "nothing"), ours.get(name, "nothing")
        need(theirs == mine, f"{what} gives {name} as {theirs!s:.500}, where this check finds {mine!s:.500}.")


def shaped(value: Any, shape: Any, where: str) -> Any:
    """Returns the value with its keys in the shape's order, and fails unless it has that shape.

    A shape is a type, a range, a pattern, a constant, a tuple of choices, a list of one shape for any number of items,
    a list of several for a row, or a dict, in which a key that ends in ? may be absent.
    """
    if isinstance(shape, dict) and isinstance(value, dict):
        known = {key.rstrip("?"): part for key, part in shape.items() if key[-1] != "?" or key[:-1] in value}
        odd = sorted(known.keys() ^ value.keys())
        need(not odd, f"In {where}, the field {odd[:1]!s:.80} was added or dropped.")
        return {key: shaped(value[key], part, f"{where}.{key}") for key, part in known.items()}
    if isinstance(shape, list) and isinstance(value, list) and len(shape) in (1, len(value)):
        return [shaped(each, shape[at % len(shape)], f"{where}[{at}]") for at, each in enumerate(value)]
    for choice in shape if isinstance(shape, tuple) else [shape]:
        if isinstance(choice, (dict, list)):
            if choice is not shape and type(value) is type(choice):
                return shaped(value, choice, where)
        elif (
            type(value) is choice
            or (type(value) is type(choice) and value == choice)
            or (type(value) is int and isinstance(choice, range) and value in choice)
            or (type(value) is str and isinstance(choice, re.Pattern) and choice.fullmatch(value))
        ):
            return value
    raise FailedError(f"{where} is {value!r:.80}, which the format does not allow.")


ID, REASON = re.compile(r"(?s)(?=.*\S).{1,512}"), re.compile(r"(?s)(?=.*\S).{1,1000}")
SHARE = re.compile(r"0\.(?=0*[1-9])[0-9]{1,30}|[1-9](\.[0-9]{1,20})?E-[1-9][0-9]?")  # between 0 and 1
COUNT, ORDINAL, INT64 = range(2**53), range(1, 2**53), range(-(2**63) + 1, 2**63)
SIGNATURE, SOURCE = {"sig": str, "keyid": str}, ("files", "topics")
HIDDEN = "The draws, and all else that takes real ids or seeds: the evidence has pseudonyms in their place."


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def compact(value: Any, sort: bool = True) -> bytes:
    return json.dumps(value, sort_keys=sort, separators=(",", ":"), ensure_ascii=False).encode()


def hash_lines(*fields: tuple[str, Any]) -> str:
    """Hashes a line `name length:value` for each field that is set."""
    lines = (f"{name} {len(str(value).encode())}:{value}\n" for name, value in fields if value is not None)
    return sha256("".join(lines).encode())


def list_digest(ids: Iterable[str], kind: str = "stopcert-ids") -> str:
    return "sha256:" + hash_lines((kind, 1), *(("id", each) for each in ids))


def shuffled(items: Iterable[Any], count: int, number: int, frame: str, seed: str) -> list[Any]:
    """Draws for an audit or a validation: the first steps of a Fisher-Yates shuffle, by a SHA-256 counter."""
    key, pool = hash_lines(("stopcert-audit", 1), ("round", number), ("frame", frame), ("seed", seed)), list(items)
    for step in range(count):
        place = step + int(sha256(f"{key} {step}".encode()), 16) % (len(pool) - step)
        pool[step], pool[place] = pool[place], pool[step]
    return pool[:count]


def least(holds: Callable[[int], bool], low: int, high: int) -> int:
    """Returns the least number from low to high that holds, given that all above it do, and that high does."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle + 1, high)
    return low


@cache
def hypergeometric_tail(size: int, marked: int, drawn: int, seen: int) -> Fraction:
    """Returns the exact chance that a draw without replacement holds `seen` or more of the marked documents."""
    if min(drawn, size - drawn) > MOST_DRAWN:
        raise NotCoveredError(f"A sample has over {MOST_DRAWN:,} documents, too many to sum exactly.")
    unmarked = size - marked
    start = max(seen, drawn - unmarked)
    if start > min(drawn, marked):
        return Fraction(0)
    total = term = comb(marked, start) * comb(unmarked, drawn - start)
    for k in range(start, min(drawn, marked)):
        term = term * (marked - k) * (drawn - k) // ((k + 1) * (unmarked - drawn + k + 1))
        total += term
    return Fraction(total, comb(size, drawn))


def plain(number: Decimal | str) -> str:
    return f"{Decimal(number).normalize():f}"


def percent(share: Decimal | str) -> str:
    return plain(100 * Decimal(share)) + "%"


CODES = {"cleared": 0, "not_relevant": 1, "relevant": 2}
FOUND_FROM = {"reviewed": 1, "coded_relevant": 2}  # the least code that finds a document


class Review:
    """Each document's current decision: that of the latest time, then the highest revision, then the lowest code."""

    def __init__(self) -> None:
        self.current: dict[str, tuple[int, int, int]] = {}

    def decide(self, document: str, code: int, time: int, revision: int) -> None:
        decision = time, revision, -code
        self.current[document] = max(self.current.get(document, decision), decision)

    def code(self, document: str) -> int:
        return -self.current[document][2] if document in self.current else 0


# What an event's data must hold: that of every kind, and then that of each.
# fmt: off
NUMBER, MAYBE_INT, MAYBE_TEXT = (int, Decimal), (int, None), (str, None)
STANDING: dict[str, Any] = {
    **dict.fromkeys(("target", "confidence", "joint_confidence", "recall_bound"), NUMBER),
    **dict.fromkeys(("rounds", "drawn", "uncoded_draws", "counted", "hits", "found", "unreviewed", "most_missed"), int)}
EVENT = {"matter_id": str, "sequence": int, "sample_id": str, "sample_digest": str, "rule": str, "target": NUMBER,
         "state": ("awaiting_sample", "reviewing", "certified", "advised", "closed"), "confidence": NUMBER,
         "found_when": tuple(FOUND_FROM), "positives": int, "sample_size": MAYBE_INT, "population_size": MAYBE_INT,
         "population_digest": MAYBE_TEXT, "supersedes": MAYBE_TEXT, "reason": MAYBE_TEXT, "audit?": STANDING}
PLAN = {"required": int, "superseded": [{"sample_id": str, "sample_digest": str, "reason": str}]}
STOP = {**PLAN, "found": int, "positives_coded_relevant": int, "reversals": int, "stop_rank": MAYBE_INT,
        "documents_reviewed": int, "warnings?": [str]}
CAUSE, GRANT = {"cause": str, "why": str}, {"request_id": str, "hits_declared": int, "all_read": bool}
EVENTS: dict[str, dict[str, Any]] = {
    "sample-registered": {**PLAN, "certifies": bool, "why": MAYBE_TEXT},
    "sample-refused": {**CAUSE, "positives_needed": MAYBE_INT},
    "stop-certified": {**STOP, "claim": str, "recall": dict.fromkeys(("lower", "plug_in", "upper"), NUMBER)},
    "stop-advised": {**STOP, **CAUSE}, "stop-withdrawn": {**PLAN, **CAUSE, "withdrawn_id": str, "found": int},
    "audit-drawn": {**GRANT, "round": int, "size": int, "seed": str, "load": MAYBE_INT, "frame_size": int,
                    "frame_digest": str, "first": int, "document_ids": [str]},
    "audit-amended": GRANT, "audit-refused": {**CAUSE, "request_id": MAYBE_TEXT, "list_digest": MAYBE_TEXT}}
# fmt: on


def read_events(rows: Iterable[tuple[str, Any]], matter: str, report: Report) -> list[dict[str, Any]]:
    """Returns each event's data, with its `kind`, `id` and `time`."""
    events = []
    for number, (text, signature) in enumerate(rows, 1):
        shape = {"specversion": "1.0", "id": str, "source": "/stopcert", "type": re.compile(r"stopcert\.[a-z-]+\.v1")}
        shape |= {"subject": matter, "time": re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{6})?Z")}
        shape |= {"datacontenttype": "application/json", "data": dict}
        event = shaped(parse(text, Decimal), shape, f"event {number}")
        data, kind = event["data"], event["type"].split(".")[1]
        known = EVENT | EVENTS[kind]
        shaped({name: data[name] for name in data if {name, name + "?"} & known.keys()}, known, f"event {number}")
        named = ("sequence", data["sequence"]), ("type", event["type"]), ("sample_digest", data["sample_digest"])
        its_id = hash_lines(("stopcert-event", 1), ("matter_id", matter), *named)
        need(event["id"] == its_id, f"Event {number} does not give its id.")
        added = {"kind": kind, "id": event["id"], "time": event["time"]}
        need(data["matter_id"] == matter and not added.keys() & data.keys(), f"Event {number} is not this matter's.")
        events.append(data | added)
        if signature:
            report.signatures.append((f"event-{number}", "event.v1+json", text.encode(), signature["sig"]))
    return events


# ---- 2. Gold samples

# fmt: off
TERMS = {"rule": ID, "target": SHARE, "confidence": SHARE, "found_when": tuple(FOUND_FROM),
         "top_up_positives?": range(1, 100_001), "top_up_size?": ORDINAL}
TERM_NAMES = [name.rstrip("?") for name in TERMS]
SEALED = {**TERMS, "size": COUNT, "population_size": COUNT, "population_digest": re.compile("sha256:[0-9a-f]{64}"),
          "ranking_digest?": re.compile("sha256:[0-9a-f]{64}"), "seed_hash": re.compile("scrypt:[0-9a-f]{64}")}
PAPERS: dict[str, dict[str, Any]] = {
    "commitment": {"format": "stopcert-commitment", "version": 1, **SEALED},
    "protocol": {"format": "stopcert-protocol", "version": (1, 2), **SEALED, "draw_hash": SEALED["seed_hash"]},
    "receipt": {"format": "stopcert-receipt", "version": 1, "size": COUNT, "population_digest": str,
                "positives": COUNT, "positives_hash": str}}
LOSS = {"topic": str, "topic_id": str, "partition": int, "first": int, "last": int,
        "cause": ("expired", "position_expired", "compacted", "unreadable")}
NOTES: dict[str, dict[str, Any]] = {
    "switch": {}, "settled": {"time": INT64, "change": str, "setbacks": (int, None)},
    "input_lost": {"loss": LOSS}, "acknowledged": {"time": INT64, "losses": [LOSS], "reason": str},
    "dead_letters": {"topic": str, "partition": int, "offsets": [int]},
    "replayed": {"topic": str, "partition": int, "reason": str, "offsets": [int]},
    "left_out": {"setbacks": int, "sequence": COUNT, "event_time": INT64, "warnings": [str]}}
TIME = range(-(2**63) + 1, 253_402_300_800 * 10**6)  # microseconds since 1970
DECISION = re.compile("(sample:)?(cleared|not_relevant|relevant|undecided)")
# Each list's row, between its number and its check.
ROWS: dict[str, list[Any]] = {
    "about": [{"matter_id": ID, "source": SOURCE, "ordered": bool, "closed": bool, "dead_letters": COUNT,
               "pseudonyms": (str, None)}],
    "samples": [{"after_decisions": COUNT, "time": TIME, "digest": str, "seed": (ID, None),
                 "protocol": (PAPERS["protocol"], None),
                 "registration": {"sample_id": ID, **TERMS, "sample_size?": COUNT, "population_size?": COUNT,
                                  "population_digest?": REASON, "ranking_digest?": REASON, "seed?": ID,
                                  "supersedes?": ID, "reason?": REASON}}],
    "events": [str, (SIGNATURE, None)],
    "notes": [COUNT, COUNT, {"version": (2, 3), "kind": tuple(NOTES), "entry": dict}],
    "coded": [ORDINAL, ID, ("relevant", "not_relevant"), (ORDINAL, None)],
    "decisions": [str, DECISION, TIME, INT64]}
# fmt: on


def read_lists(file: dict[str, Any]) -> dict[str, list[Any]]:
    """Checks each row's number and CRC and each list's SHA-256, and returns the rows without the first two."""
    shapes = {name: row for name, row in ROWS.items() if name != "notes" or file["version"] == 2}
    head = {"format": str, "version": int, "contents": dict.fromkeys(shapes, dict)}
    shaped(file, head | dict.fromkeys(shapes, list), "the file")
    if file["decisions"] and len(file["decisions"][0]) == 7:
        shapes["decisions"] = [*ROWS["decisions"], INT64]  # with the order of sending
    lists: dict[str, list[Any]] = {"notes": []}
    for name, shape in shapes.items():
        digest = hashlib.sha256()
        for number, row in enumerate(file[name], 1):
            body = compact(shaped(row, [number, *shape, str], f"{name}[{number - 1}]")[:-1])
            need(row[-1] == f"{zlib.crc32(body):08x}", f"Row {number} of {name} was changed.")
            digest.update(body)
        same(f"The summary of {name}", file["contents"][name], {"rows": len(file[name]), "sha256": digest.hexdigest()})
        lists[name] = [row[1:-1] for row in file[name]]
    return lists


@cache
def binomial_quantile(trials: int, chance: Fraction, level: Fraction) -> int:
    """Returns the least j with P(Binomial(trials, chance) < j) >= level, for a chance below 1. It is exact."""
    yes, no = chance.numerator, chance.denominator - chance.numerator
    goal, term, total, j = ceil(level * chance.denominator**trials), no**trials, 0, 0
    while total < goal:
        total, term, j = total + term, term * (trials - j) * yes // ((j + 1) * no), j + 1
    return j


def qbcb(r: int, target: Fraction, risk: Fraction) -> int:
    """Returns how many of r positives prove the target in any population. That is over r if none do."""
    if r > MOST_POSITIVES:
        raise NotCoveredError(f"A sample has over {MOST_POSITIVES:,} positives, too many to sum exactly.")
    j = binomial_quantile(r, target, 1 - risk)
    return max(j, ceil(r * target) + 1) if j < r else j


def proves_up_to(most: int, r: int, j: int, target: Fraction, risk: Fraction) -> bool:
    """Whether finding j of r positives proves the target, for every number of relevant documents from r to `most`."""

    def holds(low: int, high: int) -> bool:
        # A stop misses if j positives are early: found while recall is short of the target. That is likelier with more
        # early documents and fewer late ones, so one sum bounds a whole range. If it is too high, the range is halved.
        early, late = ceil(target * high) - 1, low - ceil(target * low) + 1
        if hypergeometric_tail(early + late, early, r, j) <= risk * MARGIN:
            return True
        middle = (low + high) // 2
        return low < high and holds(middle + 1, high) and holds(low, middle)

    return (target < 1 and qbcb(r, target, risk) <= j) or holds(r, most)


@cache
def slow_hash(secret: str, purpose: str, population_digest: str) -> str:
    if not hasattr(hashlib, "scrypt"):
        raise NotCoveredError("This Python lacks hashlib.scrypt, which a protocol needs. Use the one from python.org.")
    salt = f"stopcert-{purpose} {population_digest}".encode()
    return "scrypt:" + hashlib.scrypt(secret.encode(), salt=salt, n=16384, r=8, p=1, dklen=32).hex()


class Sample:
    """A registration, with what its terms require and prove."""

    def __init__(self, number: int, row: dict[str, Any], coded: list[Any]) -> None:
        self.name, self.row, self.seed, self.get = f"Sample {number}", row, row["seed"], row["registration"].get
        self.ids = [each for _, each, _, _ in coded]
        self.ranks = {each: rank for _, each, code, rank in coded if code == "relevant"}
        self.positives, self.size = set(self.ranks), self.get("sample_size")
        self.population = self.get("population_size"), self.get("population_digest")
        self.terms = {name: self.get(name) for name in TERM_NAMES}
        self.terms |= {name: Decimal(self.get(name)) for name in ("target", "confidence")}
        self.ranking, self.finds_from = self.get("ranking_digest"), FOUND_FROM[self.get("found_when")]
        self.top_up = self.get("top_up_positives") or self.get("top_up_size")
        # A registration may list its positives alone.
        self.whole = len(self.ids) == self.size or (self.size is None and len(self.ids) > len(self.positives))
        # What is known of the draw. A protocol or a commitment may fill in what the registration leaves out.
        self.draw = {"population_size": self.population[0], "population_digest": self.population[1]}
        self.draw["size"] = len(self.ids) if self.whole else self.size
        # The replay fills these in: why it can only advise, and the risk that earlier populations' samples took.
        self.advises: str | None = None
        self.earlier_risk = Decimal(0)

        self.rule = self.get("rule")
        if self.rule not in ("qbcb", "qbcb-finite", "target"):
            raise NotCoveredError(f"{self.name} has the rule {self.rule}, which proves nothing.")
        self.check_counts()
        # The two looks of a planned top-up share the risk.
        self.risk = (1 - Fraction(self.terms["confidence"])) / (2 if self.top_up else 1)
        self.most_relevant = None
        if self.rule == "qbcb-finite":  # it spends a fiftieth of the risk on bounding the relevant documents
            self.most_relevant, self.risk = self.bound_relevant(self.risk / 50 * MARGIN), self.risk * 49 / 50
        r, target = len(self.positives), Fraction(self.terms["target"])
        j = least(lambda found: self.proves(found, target), 1, r + 1) if self.most_relevant else self.required_of(r)
        self.required = j if j <= r else 0  # with 0, the sample can never certify

    def required_of(self, r: int) -> int:
        """Returns how many of r positives the rule requires in any population. That is over r if none would do."""
        j = qbcb(r, Fraction(self.terms["target"]), self.risk)
        return max(j, r) if self.rule == "target" else j

    def bound_relevant(self, risk: Fraction) -> int | None:
        """Returns the most relevant documents that the sample's negatives allow, or None if that is over a million."""
        total, negatives = self.population[0], self.size - len(self.positives)

        def ruled_out(relevant: int) -> bool:
            return hypergeometric_tail(total, total - relevant, self.size, negatives) <= risk

        most = least(ruled_out, len(self.positives), total - negatives + 1) - 1
        return most if most <= 10**6 else None

    def proves(self, found: int, target: Fraction) -> bool:
        """Whether a stop at this many finds is short of the target with no more than the sample's risk."""
        r = len(self.positives)
        if self.most_relevant:
            return proves_up_to(self.most_relevant, r, found, target, self.risk)
        return target < 1 and binomial_quantile(r, target, 1 - self.risk) <= found

    def check_counts(self) -> None:
        by_size, by_positives, most = self.get("top_up_size"), self.get("top_up_positives"), self.population[0]
        rising = [count for count in (len(self.ids), self.size, by_size, most) if count is not None]
        need(len(set(self.ids)) == len(self.ids), f"{self.name} lists a document twice.")
        need(rising == sorted(rising), f"{self.name} is larger than its size, its top-up or its population.")
        possible = len(self.positives) <= by_positives <= (most or by_positives) if by_positives else self.size
        need(not self.top_up or (possible and not (by_size and by_positives)), f"{self.name} cannot be topped up so.")
        if self.ranking:
            ranks = {rank for rank in self.ranks.values() if rank and rank <= (most or rank)}
            need(len(ranks) == len(self.positives) and self.finds_from == 1, f"{self.name} has impossible ranks.")

    def digest(self) -> str:
        terms = [(name, plain(each) if isinstance(each, Decimal) else each) for name, each in self.terms.items()]
        stated = [(name, self.get(name)) for name in ("sample_size", "population_size", "population_digest", "seed")]
        positives, negatives = sorted(self.positives), sorted(set(self.ids) - self.positives)
        ids = [*(("positive", each) for each in positives), *(("negative", each) for each in negatives)]
        ranks = [("ranking_digest", self.ranking), *(("rank", self.ranks[each]) for each in positives)]
        return "sha256:" + hash_lines(("stopcert-sample", 1), *terms, *stated, *ids, *(ranks if self.ranking else []))

    def tops_up(self, first: Sample) -> bool:
        return (
            (self.terms, self.population, self.ranking) == (first.terms, first.population, first.ranking)
            and self.top_up == (self.size if self.get("top_up_size") else len(self.positives))
            and first.positives <= self.positives
        )

    def recall(self) -> dict[str, Decimal]:
        """Returns the bounds that the required count proves, rounded outward to four places."""
        r, j = len(self.positives), self.required

        def lower(found: int) -> int:
            return least(lambda steps: not self.proves(found, Fraction(steps, 10**4)), 1, 10**4 + 1) - 1

        steps = {"lower": lower(j), "plug_in": round(Fraction(j * 10**4, r)), "upper": 10**4 - lower(r - j)}
        return {name: Decimal(each) / 10**4 for name, each in steps.items()}

    def claim(self, cutoff: int | None) -> str:
        size = "" if self.population[0] is None else f" of {self.population[0]:,} documents"
        done = "reviewed" if self.finds_from == 1 else "coded relevant"
        undone = "had its coding cleared" if self.finds_from == 1 else "was recoded away"
        result = f"are among the first {cutoff:,} of the ranking" if self.ranking else f"have been {done}"
        kept_from = f"review, and that no relevant document {undone} while the sample was registered"
        text = (
            f"With {percent(self.get('confidence'))} confidence, at least {percent(self.get('target'))} of the "
            f"relevant documents in the sampled population{size} {result}. This assumes a simple random sample that "
            f"was kept from the {'ranking, which was fixed without it' if self.ranking else kept_from}."
        )
        if self.rule == "qbcb-finite":
            text += (
                " It also assumes that the sample's size was fixed beforehand, or that drawing went on until there "
                "were enough positives, and that every document drawn is counted."
            )
        return text + " The confidence covers both looks of the planned top-up." * bool(self.top_up)


class Service:
    """What the service noted beside the decisions. It can hold a stop back or add a warning, and never makes one."""

    def __init__(self, matter: str) -> None:
        self.matter, self.acknowledged = matter, False
        self.losses: dict[tuple[Any, ...], int] = {}  # the last offset of each loss that is not acknowledged
        self.unread = 0  # records that could not be read
        self.highest: dict[tuple[Any, ...], int] = {}  # the offsets up to which those were counted, or sent again
        self.of_population: list[str] = []

    def note(self, kind: str, entry: dict[str, Any]) -> None:
        shaped(entry, {"matter_id": self.matter, **NOTES[kind]}, f"a note of the kind {kind}")
        source: tuple[Any, ...]
        for loss in [entry["loss"]] if kind == "input_lost" else entry.get("losses", []):
            source = loss["topic"], loss["topic_id"], loss["partition"], loss["cause"]
            if kind == "input_lost":
                self.losses[source] = max(loss["last"], self.losses.get(source, 0))
            elif source in self.losses and self.losses[source] <= loss["last"]:
                del self.losses[source]
                self.acknowledged = True
        if "offsets" in entry:
            source = entry["topic"], entry["partition"], entry.get("reason")
            new = {offset for offset in entry["offsets"] if offset > self.highest.get(source, -1)}
            if kind == "replayed":
                new = {offset for offset in new if offset <= self.highest[(*source[:2], None)]}
            self.highest[source] = max(new)
            self.unread = max(0, self.unread + (-len(new) if kind == "replayed" else len(new)))
        if kind == "left_out":
            self.of_population = entry["warnings"]

    def warnings(self, reviewed: int, population: int | None) -> list[str]:
        said = []
        if self.unread:
            records = f"{self.unread:,} record{'s' * (self.unread > 1)} of this matter"
            said.append(f"{records} could not be read. That may change this result: ask your administrator.")
        if population and reviewed > population:
            said.append(
                f"More documents are reviewed ({reviewed:,}) than the sample's population holds ({population:,}). "
                "Nothing is proved about documents that the sample could not have drawn."
            )
        if self.acknowledged:
            said.append("Input was lost before it was read, and the loss was acknowledged. The evidence says why.")
        return said + self.of_population


class Replay:
    """Goes through a matter's history, and holds each recorded event to what is true at its place."""

    def __init__(self, events: list[dict[str, Any]], about: dict[str, Any]) -> None:
        self.events, self.about, self.sequence, self.time = iter(events), about, 0, 0
        self.review, self.reviewed, self.latest = Review(), 0, -(2**63)
        # Each document's earliest coding, as (time, order of sending, code).
        self.first: dict[str, tuple[int, int, int]] = {}
        # For each sense of found: the documents that are so, each with the count reviewed when it became so, and
        # those that have ever stopped being so.
        self.found: dict[int, dict[str, int]] = {1: {}, 2: {}}
        self.reversed: dict[int, set[str]] = {1: set(), 2: set()}
        self.sealed: list[Sample] = []  # the last one stands
        self.finds = 0  # how many of its positives are found
        self.looked_at: set[tuple[Any, Any]] = set()  # the populations whose samples have had a find
        self.risk = Decimal(0)
        self.stop: dict[str, Any] | None = None  # the certificate or advice that stands
        self.basis: tuple[str, set[str]] | None = None  # the sample's first certificate, and all that was then found
        self.service = Service(about["matter_id"])
        # Until a switch, the verdict is taken after each decision. From then on, only at a settled entry.
        self.settles = False

    def expect(self, kind: str, time: int, sample: Sample, **facts: Any) -> dict[str, Any]:
        """Takes the next event, which must state exactly these facts."""
        self.sequence, self.time = self.sequence + 1, max(self.time, time)
        event = next(self.events, {"kind": "no event"})
        need(event["kind"] == kind, f"Event {self.sequence} should be {kind}, and is {event['kind']}.")
        ours = {name: sample.get(name) for name in ("sample_id", "sample_size", "population_size", "population_digest")}
        ours |= {"matter_id": self.about["matter_id"], "sequence": self.sequence, "kind": kind, **sample.terms}
        ours |= {"sample_digest": sample.row["digest"], "positives": len(sample.positives)}
        ours["time"] = (datetime(1970, 1, 1) + timedelta(microseconds=self.time)).isoformat() + "Z"
        ours["state"] = self.stop["state"] if self.stop else "reviewing" if self.sealed else "awaiting_sample"
        if kind != "sample-refused":
            earlier = [
                {"sample_id": old.get("sample_id"), "sample_digest": old.row["digest"], "reason": new.get("reason")}
                for old, new in zip(self.sealed, self.sealed[1:])
            ]
            ours |= {"required": sample.required, "superseded": earlier[-50:], "supersedes": sample.get("supersedes")}
            ours["reason"] = sample.get("reason") if earlier else None
        ours |= {"ranking_digest": sample.ranking, **facts}
        optional = ("top_up_positives", "top_up_size", "ranking_digest", "joint_confidence", "reinstates", "warnings")
        ours = {name: each for name, each in ours.items() if each is not None or name not in optional}
        # The id is checked already, and the caller checks positives_needed. The wording of `why` may change.
        remarks = {name: event[name] for name in ("id", "why", "positives_needed") if name in {"id", *EVENTS[kind]}}
        same(f"Event {self.sequence}", event, remarks | ours)
        return event

    def decide(self, document: str, name: str, time: int, revision: int, sent: int | None = None) -> None:
        if name not in CODES:  # it is undecided, or the sample's own coding
            return
        self.latest, before = max(self.latest, time), self.review.code(document)
        self.review.decide(document, CODES[name], time, revision)
        if CODES[name]:
            coding = (time, revision if sent is None else sent, CODES[name])
            self.first[document] = min(self.first.get(document, coding), coding)
        after, sample = self.review.code(document), self.sealed[-1] if self.sealed else None
        self.reviewed += bool(after) - bool(before)
        for sense in (1, 2):
            if before < sense <= after:
                self.found[sense][document] = self.reviewed
            elif after < sense <= before:
                del self.found[sense][document]
                self.reversed[sense].add(document)
        if sample and not sample.ranking and document in sample.positives:
            self.finds += (after >= sample.finds_from) - (before >= sample.finds_from)
            self.look(sample, time)

    def look(self, sample: Sample, time: int) -> None:
        """A sample takes its risk with its first find, since from then on its progress could sway a choice."""
        if self.finds and sample.population not in self.looked_at:
            self.looked_at.add(sample.population)
            self.risk = self.risk if sample.advises else sample.earlier_risk + 1 - sample.terms["confidence"]
        if not self.settles and self.due():
            self.change(time)

    def register(self, new: Sample) -> None:
        old, time, (size, digest) = self.sealed[-1] if self.sealed else None, new.row["time"], new.population
        fresh = all(
            digest != its_digest if digest and its_digest else None not in (size, its_size) and size != its_size
            for its_size, its_digest in self.looked_at
        )
        count = (old.size if old.get("top_up_size") else len(old.positives)) if old else 0
        awaited = old if old and not old.advises and count < (old.top_up or 0) else None
        topped = awaited if awaited and new.tops_up(awaited) else None
        refusals = {
            "nothing_to_supersede": not old and new.get("supersedes"),
            "sample_id_reused": any(new.get("sample_id") == each.get("sample_id") for each in self.sealed),
            "already_sealed": old and not (new.get("supersedes") == old.get("sample_id") and new.get("reason")),
            "top_up_mismatch": awaited and not (fresh or topped) and (new.top_up or awaited.positives <= new.positives),
            "never_certifies": not new.required,
        }
        if cause := next(compress(refusals, refusals.values()), None):
            facts = {"cause": cause, "supersedes": new.get("supersedes"), "reason": new.get("reason")}
            enough = self.expect("sample-refused", time, new, **facts)["positives_needed"]
            sound = enough is None if new.required else new.required_of(enough - 1) >= enough >= new.required_of(enough)
            return need(sound, f"Event {self.sequence} misstates how many positives would do.")
        if self.stop:
            self.withdraw(self.stop["id"], "sample_superseded", time)
        new.advises = None if fresh or topped else "superseded_after_find"
        new.earlier_risk = topped.earlier_risk if topped else self.risk
        self.sealed.append(new)
        self.finds = new.required if new.ranking else len(new.positives.intersection(self.found[new.finds_from]))
        self.basis = None
        self.expect("sample-registered", time, new, certifies=not new.advises)
        self.look(new, time)

    def due(self) -> str | None:
        if not self.sealed:
            return None
        sample = self.sealed[-1]
        if self.finds < sample.required:
            return "withdrawal" if self.stop else None
        if self.settles and sample.advises and self.basis and self.basis[1] <= self.found[sample.finds_from].keys():
            return "reinstatement"
        return None if self.stop else "stop"

    def note(self, kind: str, entry: dict[str, Any]) -> None:
        self.service.note(kind, entry)
        self.settles |= kind == "switch"
        if kind == "left_out":  # it stands for refused requests for an audit, whose events the evidence leaves out
            need(entry["sequence"] >= self.sequence, "A note turns back the count of events.")
            self.sequence, self.time = entry["sequence"], entry["event_time"]
        if kind == "settled":
            due = self.due()
            need(due == entry["change"], f"A note settles a {entry['change']:.20} that the decisions do not call for.")
            need(due == "withdrawal" or not self.service.losses, "A stop came while lost input was not acknowledged.")
            sample, current = self.sealed[-1], self.review.current
            pool = sample.positives.intersection(current if due == "withdrawal" else self.found[sample.finds_from])
            times = sorted(current[each][0] for each in pool)
            if sample.ranking or due == "reinstatement":
                self.change(0 if sample.ranking else self.latest)
            else:
                self.change(times[-1] if due == "withdrawal" else times[sample.required - 1])

    def withdraw(self, stop_id: str, cause: str, time: int) -> None:
        sample, self.stop = self.sealed[-1], None
        # A withdrawal gives a positive away, so the sample is no longer blind.
        sample.advises = sample.advises or "certificate_withdrawn"
        self.expect("stop-withdrawn", time, sample, withdrawn_id=stop_id, found=self.finds, cause=cause)

    def change(self, time: int) -> None:
        sample, due = self.sealed[-1], self.due()
        if self.stop and due == "withdrawal":
            return self.withdraw(self.stop["id"], "decision_changed", time)
        if due == "reinstatement":
            sample.advises = None
        rank = self.stop_rank(sample) if self.about["ordered"] or sample.ranking else None
        facts: dict[str, Any] = {"found": self.finds, "stop_rank": rank, "documents_reviewed": self.reviewed}
        facts["reversals"] = len(self.reversed[sample.finds_from])
        facts["positives_coded_relevant"] = len(sample.positives.intersection(self.found[2]))
        facts["warnings"] = (self.settles and self.service.warnings(self.reviewed, sample.population[0])) or None
        self.stop = {"state": "advised" if sample.advises else "certified"}
        if sample.advises:
            self.stop = self.expect("stop-advised", time, sample, **facts, cause=sample.advises)
            return None
        joint = max(sample.terms["confidence"] - sample.earlier_risk, 0) if sample.earlier_risk else None
        proof: dict[str, Any] = {"claim": sample.claim(rank), "recall": sample.recall(), "joint_confidence": joint}
        proof["reinstates"] = self.basis and self.basis[0]
        self.stop = self.expect("stop-certified", time, sample, **facts, **proof)
        self.basis = self.basis or (self.stop["id"], set(self.found[sample.finds_from]))
        return None

    def stop_rank(self, sample: Sample) -> int:
        """Returns the cutoff, or the count of documents that were reviewed when the required positive was found."""
        found, nth = self.found[sample.finds_from], sample.required - 1
        if sample.ranking:
            return int(sorted(sample.ranks.values())[nth])
        if not self.settles:
            return sorted(found[each] for each in sample.positives.intersection(found))[nth]
        places = []
        for each in sample.positives.intersection(found):
            first, now = self.first[each], self.review.current[each]
            recoded = first[2] < sample.finds_from and (now[0] > first[0] or now[1] > first[1])
            places.append(now[:2] if recoded else first[:2])
        place = sorted(places)[nth]
        return sum(self.first[each][:2] <= place for each in self.found[1])


def check_paper(sample: Sample, paper: dict[str, Any], what: str, seed: str | None, hidden: bool) -> None:
    """Holds a sample to a protocol or a commitment. A copy that planned a top-up also covers the larger sample."""
    stated, salt = {name: paper.get(name) for name in TERM_NAMES}, paper["population_digest"]
    same(what, stated | {name: Decimal(paper[name]) for name in ("target", "confidence")}, sample.terms)
    need(paper.get("ranking_digest") in (None, sample.ranking), f"{what} has another ranking.")
    sample.draw = {name: known or paper[name] for name, known in sample.draw.items()}
    topped = paper is not sample.row["protocol"] and sample.tops_up(sample) and paper["size"] < sample.draw["size"]
    same(what, paper, paper | sample.draw | ({"size": paper["size"]} if topped else {}))
    if seed and not hidden:
        need(slow_hash(seed, "seed", salt) == paper["seed_hash"], f"{what} has the hash of another seed.")
    if "draw_hash" in paper and sample.whole and not (hidden or topped):
        drew = slow_hash(list_digest(sorted(sample.ids)), "draw", salt)
        need(drew == paper["draw_hash"], f"{what} has the hash of other documents.")


def check_copies(sample: Sample, given: argparse.Namespace, hidden: bool, report: Report) -> None:
    """Holds the sample that stands to what the other side was sent, or gave, along the way."""
    own = None
    if len(given.their_seed) > 1:
        raise UnreadableError("Give --their-seed once, for the sample that stands.")
    if given.their_seed and not hidden:
        # A seed is the maker's, a plus sign and theirs. With no commitment, a neutral may have given all of it.
        own = (sample.seed or "").removesuffix("+" + given.their_seed[0])
        neutral = sample.seed == given.their_seed[0] and not given.commitment
        need(neutral or own not in ("", sample.seed), "Your seed is not the last part of the sample's.")
        report.checked.append(f"Your seed is in the sample's, which is {sample.seed!r}.")
    sealing = sample.row["protocol"] or {}
    if given.commitment:
        sealing = read_paper(given.commitment, "commitment")
        check_paper(sample, sealing, "Your commitment", own, hidden)
        report.checked.append("The sample keeps to your copy of the commitment.")
    if sample.ranking and not sealing.get("ranking_digest"):
        report.warnings.append("The ranking was not sealed before the draw. If built from the sample, it is void.")
    elif sample.ranking and not (given.commitment and own):
        report.trusted.append("The ranking was made without the sample (give --commitment and --their-seed).")
    if not (given.commitment and own):
        report.trusted.append("The maker could not choose among draws (give --commitment and --their-seed).")
    if given.protocol:
        copy, inside = read_paper(given.protocol, "protocol"), sample.row["protocol"]
        check_paper(sample, copy, "Your protocol", sample.seed, hidden)
        if inside:
            sized = {name: copy[name] for name in ("size", "draw_hash") if copy["size"] != inside["size"]}
            same("Your protocol", copy, inside | sized)
        report.checked.append("The sample keeps to your copy of the protocol.")
    elif not given.commitment:
        report.trusted.append("The terms, the size and any ranking were fixed beforehand (give --protocol).")
    if given.receipt:
        receipt = read_paper(given.receipt, "receipt")
        ours = {"size": sample.draw["size"] or receipt["size"], "positives": len(sample.positives)}
        digest = slow_hash(list_digest(sorted(sample.positives)), "positives", receipt["population_digest"])
        same("Your receipt", receipt, receipt | ours | ({} if hidden else {"positives_hash": digest}))
        report.checked.append("The sample's positives fit your receipt.")
    else:
        report.trusted.append("No positive was recoded after the review missed it (give --receipt).")


def redraw(sample: Sample, population: set[str]) -> bool:
    """Returns whether this list is the sample's population. If so, and it has a seed and a size, draws it again."""
    digest, pool = sample.draw["population_digest"] or "", population
    # A registration may describe its population in words.
    differs = digest.startswith("sha256:") and digest != list_digest(sorted(population))
    if differs or sample.draw["population_size"] not in (None, len(population)):
        return False
    if sample.seed and sample.draw["size"]:
        start = ("stopcert-ticket", 1), ("seed", sample.seed)
        pool = set(sorted(population, key=lambda each: hash_lines(*start, ("id", each)))[: sample.draw["size"]])
    need(pool.issuperset(sample.ids), f"{sample.name} is not what its seed draws from your population.")
    return True


def check_draw(sample: Sample, samples: list[Sample], given: argparse.Namespace, report: Report) -> set[str]:
    """Checks the draw and any ranks of the sample that stands. Returns the population, if it was given."""
    population, size = set(read_ids(given.population) if given.population else ()), sample.draw["size"]
    if population:
        need(redraw(sample, population), "The first column of your list is not the sample's population.")
        for each in samples:
            if each.seed and each is not sample:
                redraw(each, population)
    if not (sample.seed and size):
        report.gaps.append("The draw. The evidence lacks its seed or its size, so the sample may be hand-picked.")
    elif not population:
        report.gaps.append("The draw. Give --population to repeat it.")
    else:
        report.checked.append(f"From your {len(population):,} documents, the seed draws this sample of {size:,}.")
    if given.ranking:
        ranked = read_ids(given.ranking)
        need(list_digest(ranked, "stopcert-ranking") == sample.ranking, "Your ranking is not the sample's.")
        need(sorted(ranked) == sorted(population or set(ranked)), "The ranking does not list the population once.")
        need(all(ranked[rank - 1] == each for each, rank in sample.ranks.items()), "A positive's rank is wrong.")
        report.checked.append("Your ranking has the sample's digest, and gives each positive its rank.")
    elif sample.ranking:
        report.gaps.append("The positives' ranks. Give --ranking to check them.")
    return population


def replayed(lists: dict[str, list[Any]], samples: list[Sample], events: list[dict[str, Any]]) -> Replay:
    """Takes the decisions in order, with each sample and note at its place among them."""
    replay, decisions, done = Replay(events, lists["about"][0][0]), lists["decisions"], 0
    steps = [(2 * samples_before, at, note) for at, samples_before, note in lists["notes"]]
    turns = [turn for turn, _, _ in steps] + [2 * len(samples)]
    need(turns == sorted(turns), "The notes do not fit among the samples.")
    steps += [(2 * place + 1, each.row["after_decisions"], each) for place, each in enumerate(samples)]
    for _, at, step in [*sorted(steps, key=lambda step: step[0]), (0, len(decisions), None)]:
        need(done <= at, "The samples and the notes do not fit among the decisions.")
        for row in decisions[done:at]:
            replay.decide(*row)
        done = at
        if isinstance(step, Sample):
            replay.register(step)
        elif step:
            replay.note(step["kind"], step["entry"])
    need(next(replay.events, None) is None, f"Event {replay.sequence + 1} does not follow from the history.")
    need(replay.due() != "withdrawal", "The last decisions leave too few positives found, and the stop still stands.")
    return replay


def check_gold(file: dict[str, Any], given: argparse.Namespace, report: Report) -> None:
    lists = read_lists(file)
    [[about]] = lists["about"]
    hidden = about["pseudonyms"] is not None
    coded: dict[int, list[Any]] = {}
    for row in lists["coded"]:
        coded.setdefault(row[0], []).append(row)
    samples = [Sample(number, row, coded.pop(number, [])) for number, [row] in enumerate(lists["samples"], 1)]
    need(not coded, "A sampled document belongs to no sample.")
    for each in samples:
        sound = hidden or (each.digest() == each.row["digest"] and each.get("seed") in (None, each.seed))
        need(sound, f"{each.name} does not give its digest: a document, a code, a term or the seed was changed.")
        if each.row["protocol"]:
            check_paper(each, each.row["protocol"], f"The protocol of {each.name.lower()}", each.seed, hidden)

    events = read_events(lists["events"], about["matter_id"], report)
    replay = replayed(lists, samples, events)
    report.checked.append(f"The events are those that the {len(lists['decisions']):,} decisions call for.")
    if not (replay.stop and replay.stop["state"] == "certified"):
        return
    sample, stop = replay.sealed[-1], replay.stop
    report.claim = f"Matter {about['matter_id']}: {stop['claim']}"
    if (joint := stop.get("joint_confidence")) is not None:
        report.claim += f" With the samples of earlier populations, the confidence is {percent(joint)}."
    counted = f"{sample.required:,} of the {len(sample.positives):,} positives, and {replay.finds:,} are found"
    report.checked.append(f"The rule {sample.rule} requires {counted}.")
    check_copies(sample, given, hidden, report)
    report.gaps += [HIDDEN] * hidden
    population = set() if hidden else check_draw(sample, samples, given, report)

    same_seed = [each for each in samples if each.seed and each.seed == sample.seed]
    counts = {
        "Samples that were refused or superseded": len(samples) - 1,
        "Other populations that this seed drew from": len({each.population for each in same_seed}) - 1,
        "Stops that were withdrawn": sum(each["kind"] == "stop-withdrawn" for each in events),
        "Documents that were found, and then were not": len(replay.reversed[sample.finds_from]),
        "Positives that the review coded not relevant": sum(replay.review.code(each) == 1 for each in sample.positives),
        "Reviewed documents outside your population": len(replay.found[1].keys() - population) if population else 0,
        "Reviewed documents beyond the population's size": replay.reviewed - (sample.population[0] or replay.reviewed),
        "Records that the service could not read": about["dead_letters"],
        "Losses of input": sum(note["kind"] == "input_lost" for _, _, note in lists["notes"]),
    }
    report.warnings += [f"{name}: {count:,}." for name, count in counts.items() if count > 0]
    report.warnings += replay.service.of_population
    report.trusted.append("The sample was coded honestly, and kept from the review. This program makes no leak test.")


# ---- 3. Audits

# fmt: off
RECORD = {"confidence": (SHARE, None),
          "rounds": [{"seed": str, "seed_given": bool, "loads": ORDINAL, "load": (ORDINAL, None), "frame_digest": str,
                      "drawn": [str], "frame": str, "after?": range(1, 10**15)}],
          "hits": [str], "loads": [{"digest": str, "ids": [str]}]}
AUDIT = {"format": str, "version": 2, "method": str, "digest": str, "contents": dict, "evidence": {
    "about": {"matter_id": str, "source": SOURCE, "target": SHARE, "confidence": SHARE,
              "other_risk": (SHARE, re.compile(r"0(\.0+)?")), "all_read": bool, "pseudonyms?": ID, "warnings?": [str]},
    "result": {"state": str, "population_size": int, "documents_reviewed": int, "found": int, "counted": int,
               "hits": int, "most_missed": int, "recall_bound": float, "claim": (str, None)},
    "events": [{"text": str, "signature": (SIGNATURE, None)}],
    "audit": RECORD,
    "decisions": {"ids": [str], "codes": [range(3)], "times": [INT64], "revisions": [INT64], "dated": str}}}
# fmt: on
UNIT = 10**15  # an exposure is a whole number of 1/UNIT, with each draw's share rounded down


@cache
def threshold(hits: int, confidence: Decimal) -> int:
    """Returns the least exposure that this many hits rule out, rounded up to six decimals."""
    bets = [(Decimal(weight), Decimal(theta)) for weight, theta in (("0.8", "0.1"), ("0.15", "0.5"), ("0.05", "0.9"))]

    def rules_out(millionths: int) -> bool:
        wealth = sum(weight * theta**hits * ((1 - theta) * millionths / 10**6).exp() for weight, theta in bets)
        return wealth * (1 - confidence) >= 1

    return least(rules_out, 0, 10**15) * (UNIT // 10**6)


def flags(text: str, count: int) -> list[bool]:
    bits = "".join(f"{byte:08b}" for byte in base64.b64decode(text, validate=True))
    need(len(bits) == count + -count % 8 and "1" not in bits[count:], f"A list of {count:,} flags has another length.")
    return [bit == "1" for bit in bits[:count]]


def frames_of(audit: dict[str, Any], hidden: bool) -> Iterator[list[str]]:
    """Yields each round's frame, once the round has been drawn from it again."""
    loads, known, seeds = audit["loads"], 1, set()
    taken: set[str] = set()
    for number, each in enumerate(audit["rounds"], 1):
        name, drawn, seed = f"Round {number}", each["drawn"], each["seed"]
        need(max(known, each["load"] or 1) <= each["loads"] <= len(loads), f"{name} does not fit the loads.")
        need(seed not in seeds, f"{name} has a seed that was known before its frame.")
        known = each["loads"]
        ids = [document for load in loads[:known] for document in load["ids"]]
        frame = list(compress(ids, flags(each["frame"], len(ids))))
        allowed = set(loads[each["load"] - 1]["ids"] if each["load"] else ids) - taken
        need(allowed.issuperset(frame), f"{name} has a document in its frame that it may not draw.")
        need(0 < len(drawn) == len(set(drawn).intersection(frame)), f"{name} is not distinct documents of its frame.")
        if not hidden:
            listed, members = [("load", load["digest"]) for load in loads[:known]], base64.b64decode(each["frame"])
            digest = "sha256:" + hash_lines(("stopcert-frame", 1), *listed, ("members", sha256(members)))
            need(digest == each["frame_digest"], f"{name} has a frame that does not give its digest.")
            need(drawn == shuffled(frame, len(drawn), number, digest, seed), f"{name} is not what its seed draws.")
        seeds.add(seed)
        taken.update(drawn)
        yield frame


def audit_claim(about: dict[str, Any], size: int) -> str:
    risk = Decimal(about["other_risk"])
    sampled = "and that no round was thrown away. The confidence allows for the matter's gold sample too."
    return (
        f"With {percent(max(Decimal(about['confidence']) - risk, Decimal(0)))} confidence, at least "
        f"{percent(about['target'])} of the relevant documents in the population of {size:,} documents have been "
        "found. This rests on the review's own codes: relevant means that this review would code a document so, and "
        "nobody else has checked its coding. It assumes that every coded document was read, that drawn documents got "
        "the same care as the others, that no round's seed was known before its frame and size were fixed, "
    ) + (sampled if risk else "that no round was thrown away, and that the audit is the matter's only method.")


def check_announced(evidence: dict[str, Any], events: list[dict[str, Any]]) -> None:
    """Holds an audit's rounds and terms to the events that the service published."""
    about, loads, rounds = evidence["about"], evidence["audit"]["loads"], evidence["audit"]["rounds"]
    need([each["sequence"] for each in events] == list(range(1, len(events) + 1)), "An event was dropped or moved.")
    need(about["all_read"] or not any(each.get("all_read") for each in events), "The evidence hides a vouching.")
    announced: dict[tuple[Any, ...], list[str]] = {}
    for each in events:
        if each["kind"] == "audit-drawn":
            key = each["round"], each["seed"], each["frame_digest"], each["size"]
            announced.setdefault(key, []).extend(each["document_ids"])
    keys = [(n, each["seed"], each["frame_digest"], len(each["drawn"])) for n, each in enumerate(rounds, 1)]
    held = dict(zip(keys, (each["drawn"] for each in rounds)))
    need(announced == held, "The rounds are not those that the service announced.")
    if not evidence["result"]["claim"]:
        return
    stops = [each for each in events if each["kind"] in ("stop-certified", "stop-withdrawn")]
    need(stops and stops[-1]["kind"] == "stop-certified", "The events hold no certificate that stands.")
    stop, confidence, risk = stops[-1], Decimal(about["confidence"]), Decimal(about["other_risk"])
    sizes = list(accumulate(len(load["ids"]) for load in loads))
    fields: list[tuple[str, Any]] = [("stopcert-audit-rounds", 1), ("confidence", plain(confidence))]
    fields += [("load", load["digest"]) for load, size in zip(loads, sizes) if size <= stop["population_size"]]
    for each in rounds[: stop["audit"]["rounds"]]:
        fields += [("frame", each["frame_digest"]), ("seed", each["seed"]), ("size", len(each["drawn"]))]
    ours: dict[str, Any] = {"target": Decimal(about["target"]), "confidence": confidence}
    ours |= {"sample_digest": "sha256:" + hash_lines(*fields), "claim": audit_claim(about, stop["population_size"])}
    same("The service's certificate", stop, stop | ours)
    need(stop.get("joint_confidence", confidence) == max(confidence - risk, 0), "The joint confidence was changed.")


def audit_result(evidence: dict[str, Any], hidden: bool) -> tuple[dict[str, Any], dict[str, int], Review]:
    """Works out the result from the rounds and the decisions. Also returns each document's exposure, and its code."""
    about, audit, decisions = evidence["about"], evidence["audit"], evidence["decisions"]
    rounds, loads, confidence = audit["rounds"], audit["loads"], Decimal(about["confidence"])
    for number, load in enumerate(loads, 1):
        sound = load["ids"] == sorted(load["ids"]) and (hidden or list_digest(load["ids"]) == load["digest"])
        need(load["ids"] and sound, f"Load {number} does not list the ids of its digest.")
    exposure = {document: 0 for load in loads for document in load["ids"]}
    need(len(exposure) == sum(len(load["ids"]) for load in loads), "The loads list a document twice.")

    # A hit is a drawn document that is declared one, is coded relevant now, or has been since its draw.
    draws = {document: each.get("after", 0) for each in rounds for document in each["drawn"]}
    review, hits = Review(), set(audit["hits"])
    need(hits <= draws.keys(), "The list of hits has a document that was never drawn.")
    columns = [decisions[name] for name in ("ids", "codes", "times", "revisions")]
    need(len({*map(len, columns), len(flags(decisions["dated"], len(columns[0])))}) == 1, "A decision is incomplete.")
    for at, (document, code, time, revision) in enumerate(zip(*columns)):
        review.decide(document, code, time, revision)
        if code == 2 and document in draws and at >= draws[document]:
            hits.add(document)
    hits.update(document for document in draws if review.code(document) == 2)
    # Draws count up to the first that awaits its code.
    counted = next((at for at, each in enumerate(draws) if not review.code(each) and each not in hits), len(draws))
    hit_count, left = len(hits.intersection(islice(draws, counted))), counted

    # Each counted draw adds 1/U to the exposure of each of the U documents that it could have picked.
    for each, frame in zip(rounds, frames_of(audit, hidden)):
        picked = each["drawn"][:left]
        left -= len(picked)
        gained = [0, *accumulate(UNIT // (len(frame) - step) for step in range(len(picked)))]
        until_picked = dict(zip(picked, gained[1:]))
        for document in frame:
            exposure[document] += until_picked.get(document, gained[-1])

    # m missed documents would have at least the m smallest exposures of the unreviewed.
    found = [value for document, value in exposure.items() if review.code(document) == 2]
    unreviewed = sorted(value for document, value in exposure.items() if not review.code(document))
    room = threshold(hit_count, confidence) - sum(found)
    missed = sum(total < room for total in accumulate(unreviewed))
    recall = Fraction(len(found), len(found) + missed or 1)
    claim = audit_claim(about, len(exposure)) if recall >= Fraction(about["target"]) else None
    ours: dict[str, Any] = {"state": "certified" if claim else "reviewing", "population_size": len(exposure)}
    ours |= {"documents_reviewed": len(exposure) - len(unreviewed), "counted": counted, "hits": hit_count}
    ours |= {"found": len(found), "most_missed": missed, "recall_bound": int(recall * 10**4) / 10**4, "claim": claim}
    return ours, exposure, review


def check_audit(file: dict[str, Any], given: argparse.Namespace, report: Report) -> None:
    evidence = shaped(file, AUDIT, "the file")["evidence"]
    about, audit, decisions = evidence["about"], evidence["audit"], evidence["decisions"]
    rounds, hidden = audit["rounds"], "pseudonyms" in about
    parts = {"the description": about, "the result": evidence["result"], "the list of events": evidence["events"]}
    parts |= {"the confidence": audit["confidence"], "the list of hits": audit["hits"]}
    parts |= {f"{noun} {n}": each for noun in ("round", "load") for n, each in enumerate(audit[noun + "s"], 1)}
    parts["the list of decisions"] = decisions
    contents = {name: "sha256:" + sha256(compact(each, sort=False)) for name, each in parts.items()}
    same("The list of contents", file["contents"], contents)
    need(file["digest"] == "sha256:" + sha256(compact(file["contents"])), "The list of contents was changed.")
    confidence, sealed = Decimal(about["confidence"]), audit["confidence"] and Decimal(audit["confidence"])
    need(sealed == (confidence if rounds else None), "The confidence is not the one that the first round sealed.")
    ours, exposure, review = audit_result(evidence, hidden)
    same("The result", evidence["result"], ours)
    report.claim = ours["claim"] and f"Matter {about['matter_id']}: {ours['claim']}"
    tally = ", ".join(f"{name} {ours[name]:,}" for name in ("found", "counted", "hits", "most_missed", "recall_bound"))
    report.checked.append(f"The decisions and the draws give the result: {tally}.")

    events = read_events(((each["text"], each["signature"]) for each in evidence["events"]), about["matter_id"], report)
    counts = {
        "Coded documents outside the population": sum(map(bool, map(review.code, review.current.keys() - exposure))),
        "Draws that do not count, as one before them has no code": sum(len(each["drawn"]) for each in rounds)
        - ours["counted"],
        "Stops that were withdrawn": sum(each["kind"] == "stop-withdrawn" for each in events),
        "Seeds left unused, as their frame had changed": sum(each.get("cause") == "frame_changed" for each in events),
    }
    report.warnings += [f"{name}: {count:,}." for name, count in counts.items() if count]
    report.warnings += [f"The service says: {text}" for text in about.get("warnings", [])]
    report.warnings += ["The maker vouched that every coded document was read."] * about["all_read"]
    if sum(exposure[each] for each in exposure if review.code(each) == 2) >= threshold(ours["hits"], Decimal("0.99")):
        report.warnings.append("The draws had too few hits for what was found since, so they may have had less care.")
    if hidden:
        report.gaps += [HIDDEN] + ["That the service's events agree with the rounds and the terms."] * bool(events)
        return
    report.checked.append(f"From its frame, each round's seed draws its documents (rounds: {len(rounds):,}).")
    check_seeds([(each["seed"], each["frame_digest"], len(each["drawn"])) for each in rounds], given, report)
    if events or about["source"] == "topics":
        check_announced(evidence, events)
        report.checked.append("The rounds and the terms are those that the service announced.")
    check_population(given, report, lambda listed: listed == exposure.keys())
    if given.audit:
        copy = read_paper(given.audit, "audit")["audit"]
        need(not copy["rounds"] or Decimal(copy["confidence"]) == confidence, "Your audit file has another confidence.")
        kept = [(each["frame_digest"], each["seed"], each["drawn"]) for each in rounds[: len(copy["rounds"])]]
        sent = [(each["frame_digest"], each["seed"], each["drawn"]) for each in copy["rounds"]]
        need(kept == sent, "A round of your audit file is not in the evidence.")
        need(set(copy["hits"]) <= set(audit["hits"]), "A hit of your audit file is not in the evidence.")
        report.checked.append(f"The {len(sent):,} rounds of your audit file, and its hits, are in the evidence.")
    else:
        report.trusted.append("No round or hit was thrown away (give --audit).")


def check_seeds(draws: list[tuple[Any, ...]], given: argparse.Namespace, report: Report) -> None:
    """Holds each round or validation, as (seed, frame) with a round's size, to what the other side's emails say."""
    columns = [given.their_seed, given.frame] + [given.size] * any(len(each) == 3 for each in draws)
    if len(set(map(len, columns))) > 1:
        raise UnreadableError("For each draw, give --their-seed, --frame and an audit's --size, in one order.")
    yours, seeds = set(zip(*columns)), [each[0] for each in draws]
    if not yours:
        report.trusted.append("No seed was picked from many (give --their-seed, --frame and an audit's --size).")
        return
    need(set(seeds).intersection(given.their_seed), "Nothing was drawn by a seed that you gave.")
    for each in yours.difference(draws):
        need(each[0] not in seeds, f"Your seed {each[0]!r} drew from another frame, or another size, than it was for.")
        report.warnings.append(f"Your seed {each[0]!r} drew nothing. If a draw was thrown away, the claim is void.")
    for number, each in enumerate(draws, 1):
        if each in yours:
            report.checked.append(f"Draw {number} has your seed, and all that you gave it for.")
        else:
            report.warnings.append(f"No seed of yours made draw {number}, so its seed may have been picked.")


def check_population(given: argparse.Namespace, report: Report, fits: Callable[[set[str]], bool]) -> None:
    if given.population:
        need(fits(set(read_ids(given.population))), "The evidence is of another population than your list.")
        report.checked.append("The evidence covers your list of the population.")
    else:
        report.trusted.append("The evidence covers the whole collection (give --population).")


# ---- 4. Validations

STRATA = ("coded_relevant", "coded_not_relevant", "unreviewed", "culled")
# fmt: off
VALIDATION = {
    "format": str, "version": 2, "method": str, "digest": str, "number": ORDINAL, "target": SHARE, "confidence": SHARE,
    "result": {"bounds": [COUNT] * 4, "recall_lower": str, "joint_confidence": (str, None), "target_proved": bool},
    "relevant": [str],
    "record": {"matter_id": str, "validations": [{
        "frame": str, "confidence": (SHARE, None), "source": ("made_seed", "given_seed", "platform"),
        "seed": (str, None), "checks": [{"confidence": SHARE, "relevant": [COUNT] * 4}], "sample": [[str, STRATA]],
        "strata": [{"name": name, "size": range(10**8 + 1), "drawn": range(10**6 + 1), "digest": str,
                    "ids": ([str], None)} for name in STRATA]}]}}
# fmt: on


def check_validation(file: dict[str, Any], given: argparse.Namespace, report: Report) -> None:
    shaped(file, VALIDATION, "the file")
    body = {name: each for name, each in file.items() if name not in ("format", "version", "method", "digest")}
    need(file["digest"] == "sha256:" + sha256(compact(body)), "The file's contents do not give its digest.")
    matter, validations, previous = file["record"]["matter_id"], file["record"]["validations"], None
    for number, each in enumerate(validations, 1):
        fields = [("matter", matter), ("previous", previous), ("confidence", each["confidence"])]
        for at, one in enumerate(each["strata"]):
            fields += [("ids", one["digest"]), ("size", one["size"]), ("drawn", one["drawn"])]
            most = max([min(1, one["size"]), at == 0, *(check["relevant"][at] for check in each["checks"])])
            need(most <= one["drawn"] <= one["size"], f"Validation {number} has impossible counts.")
        previous = "sha256:" + hash_lines(("stopcert-validation", 1), *fields)
        need(each["frame"] == previous, f"The frame of validation {number} is not the digest of its terms and strata.")
    seeds = [each["seed"] for each in validations if each["seed"] is not None]
    need(len(seeds) == len(set(seeds)), "A validation has an earlier one's seed, which was known before its frame.")
    need(file["number"] <= len(validations), "There is no validation of that number.")
    this, confidence, relevant = validations[file["number"] - 1], Decimal(file["confidence"]), set(file["relevant"])
    strata, stratum_of = this["strata"], dict(this["sample"])
    need(Decimal(this["confidence"] or confidence) == confidence, "The confidence is not the one that was fixed.")
    need(not given.their_seed or this["seed"] in given.their_seed, "The sample was not drawn by your seed.")
    check_seeds([(each["seed"], each["frame"]) for each in validations], given, report)
    samples = [sorted(each for each, its in stratum_of.items() if its == name) for name in STRATA]
    sizes = [one["drawn"] for one in strata]
    need(list(map(len, samples)) == sizes and len(this["sample"]) == sum(sizes), "The sample has other sizes.")
    need(relevant <= stratum_of.keys(), "A document that is listed as relevant is not in the sample.")

    size = sum(one["size"] for one in strata)
    if this["source"] == "platform":
        need(list(map(list_digest, samples)) == [one["digest"] for one in strata], "The sample has another digest.")
        check_population(given, report, lambda listed: len(listed) == size and listed >= stratum_of.keys())
        report.gaps.append("The draw, and the strata's sizes. A platform drew this sample, so nobody can repeat that.")
    else:
        pools, drawn = [sorted(one["ids"] or []) for one in strata], []
        for number, (one, pool) in enumerate(zip(strata, pools), 1):
            sound = one["ids"] is not None and (len(pool), list_digest(pool)) == (one["size"], one["digest"])
            need(sound, f"The stratum {one['name']} does not list the ids of its digest.")
            drawn += [[each, one["name"]] for each in shuffled(pool, one["drawn"], number, this["frame"], this["seed"])]
        everything = {each for pool in pools for each in pool}
        need(len(everything) == size, "The strata list a document twice.")
        sheet = shuffled(drawn, len(drawn), 0, this["frame"], this["seed"])
        need(this["seed"] is not None and this["sample"] == sheet, "The sample is not what its seed draws.")
        report.checked.append(f"From the strata, the seed draws this sample of {len(drawn):,}.")
        # The list may leave out the culled documents.
        check_population(given, report, lambda listed: listed.union(pools[3]) == everything)

    # A bound is the fewest relevant documents in the first stratum, and the most in each other. A count is ruled out if
    # what was seen then has a chance p <= 1 - confidence^(1/k), which is to say (1 - p)^k >= confidence.
    bounds, k = file["result"]["bounds"], sum(one["size"] > 0 for one in strata)
    for at, (one, sample, bound) in enumerate(zip(strata, samples, bounds)):
        total, n, seen = one["size"], one["drawn"], len(relevant.intersection(sample))
        fewest, seen = (bound, seen) if at == 0 else (total - bound, n - seen)
        need(0 <= fewest <= total, f"The bound on {one['name']} is impossible.")
        holds = fewest == 0 or (1 - hypergeometric_tail(total, fewest - 1, n, seen)) ** k >= Fraction(confidence)
        # Nor may the bound be wider than stopcert's margin, and the error that it covers, would explain.
        p = min(hypergeometric_tail(total, fewest, n, seen) / MARGIN**2, Fraction(1))
        need(holds and (1 - p) ** k < Fraction(confidence), f"The bound on {one['name']} is not what the counts give.")
    recall = Fraction(bounds[0], sum(bounds) or 1)
    # Each other validation counts at the lowest confidence at which it was, or could have been, looked at.
    others = [
        min([Decimal(check["confidence"]) for check in each["checks"]] or [Decimal(each["confidence"] or confidence)])
        for each in validations
        if each is not this
    ]
    joint = max(confidence - sum(1 - each for each in others), Decimal(0))
    ours = {"bounds": bounds, "recall_lower": str(Decimal(int(recall * 10**6)).scaleb(-6))}
    ours["joint_confidence"] = str(joint.normalize()) if others else None
    ours["target_proved"] = recall >= Fraction(file["target"])
    same("The result", file["result"], ours)
    report.checked.append(f"The counts give the bounds {bounds}: recall is at least {percent(ours['recall_lower'])}.")
    if ours["target_proved"]:
        report.claim = (
            f"Matter {matter}: With {percent(confidence)} confidence, the review coded relevant at least "
            f"{percent(file['target'])} of the documents that the expert would call relevant, in a population of "
            f"{size:,}."
        ) + f" With the matter's other validations, the confidence is {percent(joint)}." * bool(others)
    if len(this["checks"]) > 1:
        report.warnings.append(f"The sheet was checked {len(this['checks'])} times, with other codes or confidences.")
    if this["confidence"] is None and confidence != Decimal("0.95"):
        report.warnings.append("The confidence is not the usual 95%, and was not fixed before the draw.")
    report.trusted.append("The expert coded blind, the first stratum was produced, and no validation is left out.")


# ---- 5. Files and the command line

# Each method's check, and the flags that it takes beside --population.
METHODS = {
    None: (check_gold, ("protocol", "commitment", "their_seed", "receipt", "ranking")),
    "audit": (check_audit, ("audit", "frame", "size", "their_seed")),
    "validation": (check_validation, ("frame", "their_seed")),
}
STATUS = {"VERIFIED": 0, "FAILED": 1, "NO CERTIFICATE": 1, "UNREADABLE": 2, "NOT FULLY CHECKED": 3}


def read_text(path: Path) -> str:
    if not path.is_file():
        raise UnreadableError(f"There is no file {path}.")
    if path.stat().st_size > MOST_BYTES:
        raise UnreadableError(f"{path} is too large. A file may have at most {MOST_BYTES // 2**20:,} MiB.")
    data = path.read_bytes()
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError as problem:
        raise UnreadableError(f"{path} is not text in UTF-8 or UTF-16: {problem}.") from None


def parse(text: str, number: Callable[[str], Any] = float) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        need(len(dict(pairs)) == len(pairs), "A JSON object has a key twice, so readers could differ on its value.")
        return dict(pairs)

    return json.loads(text, object_pairs_hook=unique, parse_float=number)


def read_object(path: Path) -> dict[str, Any]:
    try:
        value = parse(read_text(path))
    except (ValueError, RecursionError) as problem:
        raise UnreadableError(f"{path} is not JSON, or was cut short: {problem}.") from None
    return value if isinstance(value, dict) else {}


def read_paper(path: Path, kind: str) -> Any:
    audit = {"format": "stopcert-audit", "version": 1, "digest": str, "contents": dict, "audit": RECORD}
    try:
        return shaped(read_object(path), PAPERS.get(kind, audit), "it")
    except FailedError as problem:
        raise UnreadableError(f"{path} is not the {kind} file that stopcert writes. {problem}") from None


def read_ids(path: Path) -> list[str]:
    """Reads the first column of a CSV file, below its heading."""
    csv.field_size_limit(MOST_BYTES)
    ids = [row[0].strip() for row in islice(csv.reader(io.StringIO(read_text(path), newline="")), 1, None) if row]
    if not ids:
        raise UnreadableError(f"{path} has no ids. Give a CSV file with a heading, and the ids in its first column.")
    return ids


def check(given: argparse.Namespace, report: Report) -> None:
    file = read_object(given.evidence)
    if "payloadType" in file:
        kind = "application/vnd.stopcert.evidence+json"
        shaped(file, {"payloadType": kind, "signatures": [SIGNATURE], "payload": str}, "the envelope")
        payload = base64.b64decode(file["payload"], validate=True)
        for number, each in enumerate(file["signatures"], 1):
            report.signatures.append((f"file-{number}", "evidence+json", payload, each["sig"]))
        file = dict(parse(payload.decode()))
    if file.get("format") != "stopcert-evidence":
        raise UnreadableError(f"{given.evidence} is not stopcert's evidence.")
    if file.get("version") not in (1, 2) or file.get("method") not in METHODS:
        raise NotCoveredError("This program does not know the evidence's version or its method.")
    method, taken = METHODS[file.get("method")]
    for name in (name for _, names in METHODS.values() for name in names if name not in taken):
        if getattr(given, name):
            raise UnreadableError(f"--{name.replace('_', '-')} is for another kind of evidence.")
    signed = "check its signature" if report.signatures else "it is unsigned, so compare its digest with theirs"
    method(file, given, report)
    report.trusted.append("The population and the decisions are complete, and the codes are honest.")
    report.trusted.append(f"The file is as its maker wrote it ({signed}).")
    digest = file.get("digest") or "sha256:" + sha256(compact(file["contents"]))
    report.checked.append(f"The evidence's digest is {digest}")


def signature_recipe(report: Report, folder: Path | None) -> list[str]:
    """Writes each signature beside the bytes that it covers (DSSE's encoding), and says how to check them."""
    if not (folder and report.signatures):
        return ["  Not checked. Run again with --signatures NEW-FOLDER for the commands."] * bool(report.signatures)
    folder.mkdir()
    lines = [f"  Not checked. Put the signer's public key in {str(folder)!r}, and there run OpenSSL 3:"]
    for name, ending, payload, signature in report.signatures:
        kind = b"application/vnd.stopcert." + ending.encode()
        (folder / f"{name}.bin").write_bytes(b"DSSEv1 %d %s %d %s" % (len(kind), kind, len(payload), payload))
        (folder / f"{name}.sig").write_bytes(base64.b64decode(signature))
        key = "signer.pub" if name.startswith("file") else "service.pub"
        lines.append(f"  openssl pkeyutl -verify -rawin -pubin -inkey {key} -in {name}.bin -sigfile {name}.sig")
    return lines


def wrapped(text: str, bullet: str = "") -> str:
    """Escapes what the evidence's own text could do to a terminal, and indents every line but the first."""
    safe = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
    return textwrap.fill(safe, 110, initial_indent=bullet, subsequent_indent="    ", break_on_hyphens=False)


class Once(argparse.Action):
    """Refuses a second value, since the paper that it replaced would go unchecked."""

    def __call__(self, parser: argparse.ArgumentParser, given: Any, value: Any, flag: str | None = None) -> None:
        if getattr(given, self.dest) is not None:
            parser.error(f"give {flag} once, for the sample that stands. `stopcert verify` checks earlier ones too.")
        setattr(given, self.dest, value)


def arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("evidence", type=Path)
    add = partial(parser.add_argument, action=Once)
    for name in ("population", "ranking"):
        add(f"--{name}", type=Path, metavar="CSV", help="a heading, then the ids in the first column")
    for name in ("protocol", "commitment", "receipt", "audit"):
        add(f"--{name}", type=Path, metavar="FILE", help=f"your own copy of the {name} file")
    add("--signatures", type=Path, metavar="NEW-FOLDER", help="write there what openssl needs")
    add = partial(parser.add_argument, action="append", default=[])
    add("--their-seed", type=str.strip, metavar="TEXT", help="your seed; repeat it for each round or validation")
    add("--frame", type=str.strip, metavar="DIGEST", help="the frame that you gave that seed for")
    add("--size", type=int, metavar="N", help="for an audit: the size that you gave it for")
    return parser.parse_args(argv)


def main(argv: list[str] | None = None) -> int:
    given, report = arguments(argv), Report()
    sections: dict[str, list[str]] = {}
    try:
        # Sums and products of the evidence's decimals are exact at this precision.
        with localcontext(Context(prec=150, Emin=MIN_EMIN, Emax=MAX_EMAX)):
            check(given, report)
        if report.claim is None:
            verdict, text = "NO CERTIFICATE", "The evidence proves no target."
        elif report.gaps:
            verdict, text = "NOT FULLY CHECKED", f"The evidence claims this. {report.claim}"
        else:
            verdict, text = "VERIFIED", report.claim
        lists = {"Not checked": report.gaps, "Warnings": report.warnings, "Checked": report.checked}
        lists["Taken on trust"] = report.trusted
        sections = {title: [wrapped(each, "  - ") for each in items] for title, items in lists.items()}
        sections["Signatures"] = signature_recipe(report, given.signatures)
    except FailedError as problem:
        verdict, text = "FAILED", str(problem)
    except NotCoveredError as problem:
        verdict, text = "NOT FULLY CHECKED", f"{problem} Nothing is verified."
    except (UnreadableError, OSError, csv.Error) as problem:
        verdict, text = "UNREADABLE", str(problem)
    except MemoryError:
        verdict, text = "UNREADABLE", "The files are too large for this machine's memory."
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as problem:
        verdict, text = "FAILED", f"The evidence is not as stopcert writes it: {problem!r:.200}."
    lines = [wrapped(f"{verdict}. {text}")]
    lines += [line for title, items in sections.items() if items for line in ("", f"{title}:", *items)]
    encoding = sys.stdout.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
    return STATUS[verdict]


if __name__ == "__main__":
    sys.exit(main())
