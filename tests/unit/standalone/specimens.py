"""Honest evidence of every kind, and ways to forge it."""

import hashlib
import json
import random
from contextlib import redirect_stdout, suppress
from io import StringIO
from itertools import islice
from pathlib import Path
from zlib import crc32

from stopcert.core.entries import Acknowledged, DeadLetters, InputLost, Loss, Replayed, Switch
from stopcert.core.sample import hash_fields, ids_digest, rank_positives, sample_digest
from stopcert.evidence.gather import gather, write_evidence
from stopcert.evidence.standalone import verify_stopcert
from stopcert.wire.samples import GoldSample, to_registration
from tests.histories import History, decisions, population_pieces
from tests.unit.evidence.cases import SEED, Ran, drawn

GOLDEN = Path(__file__).parents[2] / "golden"
IDS = [f"é{number:02}" for number in range(60)]
RELEVANT = IDS[::2]
RULES = ["qbcb", "qbcb-finite", "target"]
# These terms need few positives, which keeps the files small.
TERMS = {"target": "0.5", "confidence": "0.9"}


def alone(path, *flags):
    with redirect_stdout(StringIO()) as out:
        status = verify_stopcert.main([str(path), *map(str, flags)])
    return Ran(status, " ".join(out.getvalue().split()), "")


def golden(name):
    return json.loads((GOLDEN / name).read_text("utf-8"))


def exported(history, ordered=True, key=None):
    write_evidence(gather(history.entries, "topics", ordered=ordered, force=True), Path("made.json"), None, key)
    return json.loads(Path("made.json").read_text("utf-8"))


def register(history, size=20, seed=SEED, population=IDS, ranked=False, whole=True, **fields):
    ids, seal = drawn(size, seed, population), history.matter.seal
    positives = [each for each in ids if each in RELEVANT]
    usual = {"sample_id": f"s{len(history.entries)}", "sample_size": size, "seed": seed, **TERMS}
    usual |= {"population_size": len(population), "population_digest": ids_digest(population)}
    usual |= {"negative_ids": [each for each in ids if each not in RELEVANT]} if whole else {}
    usual |= {"supersedes": seal.sample_id, "reason": "Drawn again."} if seal else {}
    if ranked:
        ranking = rank_positives(population, positives)
        usual |= {"ranking_digest": ranking.digest, "positive_ranks": list(ranking.ranks)}
    history.register(positives, **usual | fields)
    return positives


def switched():
    history = History()
    history.fold(Switch("m"))
    return history


def reinstated():
    history, loss = switched(), Loss("in", "id", 0, "expired", 5, 9)
    register(history, 4)
    positives = register(history, found_when="coded_relevant")
    history.code(positives[:2], "not_relevant")
    history.code([IDS[1], *positives[:-1]])
    history.fold(DeadLetters("m", "in", 0, [3, 4, 6]))
    history.fold(Replayed("m", "in", 0, "not_json", [4]))
    history.fold(InputLost("m", loss))
    history.fold(Acknowledged("m", 0, [loss], "Reconciled."))
    history.settle()
    history.code(positives[:6], "cleared")
    history.settle()
    history.code(positives[:6])
    history.settle()
    return history


def topped_up_after_growth():
    history = History()
    history.code(register(history, population=IDS[:40], seed="first"))
    register(history, top_up_size=30)
    history.code(register(history, 30, top_up_size=30))
    return history


def finite():
    history = switched()
    history.code(register(history, 50, rule="qbcb-finite"))
    history.settle()
    return history


def cutoff():
    history = switched()
    register(history, ranked=True)
    history.settle()
    return history


def audited():
    history = switched()
    history.send(population_pieces(IDS[:50]))
    history.code(IDS[:25])
    for size, load in ((12, None), (6, 2)):
        history.ask(size, load=load, **TERMS)
        ids = history.settle()[-1].data.document_ids
        history.code(ids[:1])
        history.code(ids, "not_relevant")
        history.send(population_pieces(IDS))
    history.settle()
    return history


def random_review(seed):
    """Has samples that are refused, superseded and topped up, and decisions that are late, tied and reversed."""
    chance, history = random.Random(seed), History()
    terms = {"found_when": chance.choice(["reviewed", "coded_relevant"]), "rule": chance.choice(RULES)}
    terms |= chance.choice([{}, {}, {"top_up_size": 30}, {"ranked": True, "found_when": "reviewed"}])
    switch = chance.choice([0, 0, 10, None])
    for step in range(30):
        if step == switch:
            history.fold(Switch("m"))
        if step == 1 or chance.random() < 0.08:
            odd = chance.choice([{}] * 4 + [{"supersedes": None}, {"supersedes": "x"}, {"sample_id": "s1"}])
            size, population = chance.choice([4, 20, 20, 30]), chance.choice([IDS, IDS, IDS[:50]])
            register(history, size, chance.choice("ab"), population, whole=chance.random() < 0.7, **terms | odd)
        codes = ["relevant"] * 24 + ["not_relevant", "cleared", "undecided"] * chance.choice([0, 1, 9])
        rows = [(each, chance.choice(codes), step + chance.randint(0, 3), chance.randint(0, 2)) for each in IDS]
        entry = decisions(chance.sample(rows, chance.choice([5, 30])), chance.choice(["review"] * 9 + ["sample"]))
        entry.sent.extend(chance.randint(0, 5) for _ in entry.codes if seed % 2)
        history.fold(entry)
        if chance.random() < 0.7 or step == 29:
            history.settle()
    return history


def compact(value, sort=True):
    return json.dumps(value, sort_keys=sort, separators=(",", ":"), ensure_ascii=False).encode()


def digest(value, sort=True):
    return "sha256:" + hashlib.sha256(compact(value, sort)).hexdigest()


def event_slots(file):
    """Lists where the events' texts are, each as its holder and its key."""
    if "evidence" in file:
        return [(each, "text") for each in file["evidence"]["events"] if "text" in each]
    return [(row, 1) for row in file.get("events", ())]


def with_events(file, convert):
    file = json.loads(json.dumps(file))
    for holder, key in event_slots(file):
        holder[key] = convert(holder[key])
    return file


def resealed(file):
    """Works out each sample's digest again, and the events' ids, as a forger would. The events must be parsed."""
    renamed = {}
    for number, row, _ in file["samples"]:
        coded = [each for each in file["coded"] if each[1] == number]
        positives, fields = [each for each in coded if each[3] == "relevant"], row["registration"]
        ids = {"positive_ids": [each[2] for each in positives]}
        ids["negative_ids"] = [each[2] for each in coded if each not in positives]
        ids["positive_ranks"] = [each[4] for each in positives] if "ranking_digest" in fields else None
        renamed[row["digest"]] = sample_digest(to_registration(GoldSample(matter_id="m", **fields, **ids), 0).sample)
    for _, event, *_ in file["events"]:
        data = event["data"]
        fields = ("matter_id", "m"), ("sequence", data["sequence"]), ("type", event["type"])
        sealed = ("sample_digest", renamed[data["sample_digest"]])
        renamed[event["id"]] = hash_fields([("stopcert-event", 1), *fields, sealed])
    text = json.dumps(file)
    for old, new in renamed.items():
        text = text.replace(old, new)
    return json.loads(text)


def redigested(file):
    """Works out the file's own numbers, checks and digests again."""
    if "record" in file:
        body = {name: each for name, each in file.items() if name not in ("format", "version", "method", "digest")}
        return file | {"digest": digest(body)}
    if "evidence" in file:
        evidence, audit = file["evidence"], file["evidence"]["audit"]
        parts = {"the description": evidence["about"], "the result": evidence["result"]}
        parts |= {f"the list of {name}": evidence[name] for name in ("events", "decisions")}
        parts |= {"the confidence": audit["confidence"], "the list of hits": audit["hits"]}
        parts |= {f"{noun} {n}": each for noun in ("round", "load") for n, each in enumerate(audit[f"{noun}s"], 1)}
        contents = {name: digest(each, sort=False) for name, each in parts.items()}
        return file | {"contents": contents, "digest": digest(contents)}
    file = file | {"contents": dict(file["contents"])}
    for name in file["contents"]:
        rows = [[number, *row[1:-1]] for number, row in enumerate(file[name], 1)]
        sha256 = hashlib.sha256(b"".join(map(compact, rows))).hexdigest()
        file["contents"][name] = {"rows": len(rows), "sha256": sha256}
        file[name] = [[*row, f"{crc32(compact(row)):08x}"] for row in rows]
    return file


_OTHER_WORD = {
    "relevant": ["not_relevant", "cleared", "sample:relevant"],
    "not_relevant": ["relevant"],
    "cleared": ["relevant"],
    "reviewed": ["coded_relevant"],
    "coded_relevant": ["reviewed", "unreviewed"],
    "qbcb": ["target", "pet"],
    "qbcb-finite": ["qbcb"],
    "given_seed": ["platform"],
    "topics": ["files"],
}


def _other_values(value):
    match value:
        case bool() | None:
            return [not value]
        case int():
            return [value + 1, value - 1]
        case float():
            return [round(value + 0.0001, 4)]
        case str() if value.startswith("0."):
            return [value + "9"]
        case str():
            return _OTHER_WORD.get(value, [IDS[-1] if value in IDS else value[:-1] + "01"[value[-1:] == "0"], None])
    return []


def _edits(value, path=()):
    """Yields each place, with the whole value as it is after one edit there. Of a long list, it edits the ends."""
    for other in _other_values(value):
        yield path, other
    if isinstance(value, dict):
        yield (*path, "added"), value | {"added": 1}
        for key, part in value.items():
            yield (*path, key), {name: each for name, each in value.items() if name != key}
            yield from ((place, value | {key: new}) for place, new in _edits(part, (*path, key)))
    if isinstance(value, list):
        for at in range(len(value)) if len(value) < 8 else (0, len(value) - 1):
            before, part, after = value[:at], value[at], value[at + 1 :]
            for new in ([*before, *after], [*before, part, part, *after], [*before, *after[:1], part, *after[1:]]):
                yield (*path, at), new
            yield from ((place, [*before, new, *after]) for place, new in _edits(part, (*path, at)))


def forgeries(file, step):
    """Yields every `step`-th edit's place and file: as edited, with new digests, and with its samples sealed anew."""
    seen, parsed = {compact(file)}, with_events(file, json.loads)
    for place, edited in islice(_edits(parsed), 0, None, step):
        made = []
        # Some edits leave nothing that a digest could be made of.
        with suppress(LookupError, TypeError, ValueError):
            made.append(with_events(edited, lambda event: compact(event, sort=False).decode()))
            made.append(redigested(made[0]))
            if place[0] in ("samples", "coded"):
                made.append(redigested(with_events(resealed(edited), lambda event: compact(event, False).decode())))
        for forged in made:
            if (text := compact(forged)) not in seen:
                seen.add(text)
                yield place, forged
