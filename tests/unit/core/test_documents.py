import random

import pytest

from stopcert.core.entries import Decisions
from stopcert.core.index import texts
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Ids, Texts

LONG = [start + "x" * length + end for length in (7, 8, 63, 64, 600) for start, end in ("ab", "ac", "cb")]
NAMES = ["", "a", "a\0", "\0a", "é", "e\u0301", "\U0001d538", *LONG, *(f"d{number}" for number in range(200))]


@pytest.mark.parametrize("bits", [32, 0, 3], ids=["real", "all collide", "many collide"])
@pytest.mark.parametrize("names", [NAMES, NAMES[-100:]], ids=["mixed", "one length"])
def test_ids_are_numbered_by_their_text_whatever_their_hashes(monkeypatch, bits, names):
    real = Texts._hashes
    monkeypatch.setattr(texts, "_SHORTEST_RUN", 2)
    monkeypatch.setattr(Texts, "_hashes", lambda each: real(each) & (2**64 - 2 ** (64 - bits)))
    chance, ids, numbers = random.Random(1), Ids(), {}
    for _ in range(40):
        batch = chance.choices(names, k=chance.choice([0, 1, 2, 30]))
        assert ids.find(Texts.of(batch)).tolist() == [numbers.get(name, -1) for name in batch]
        assert ids.add(Texts.of(batch)).tolist() == [numbers.setdefault(name, len(numbers)) for name in batch]
    assert ids.between(0, 5).tolist() + ids.between(5, len(ids)).tolist() == list(numbers)


def test_every_id_of_a_large_matter_is_found_again():
    ids, names = Ids(), [f"D-{number}" for number in range(300_000)]
    for start in range(0, len(names), 30_000):
        ids.add(Texts.of(names[start : start + 30_000]))
    assert ids.add(Texts.of([*names, "new"])).tolist() == list(range(len(names) + 1))


@pytest.mark.parametrize("form", ["{}", "ACME-{:09}", "{:x>70}", "{:x<600}"])
def test_ids_that_differ_little_seldom_share_a_hash(form):
    hashes, _ = Texts.of([form.format(number) for number in range(10_000)]).by_hash
    assert len(set(hashes.tolist())) > 9_990


def one_by_one(rows):
    """The ranks of the found, and the reversed, for each meaning of found."""
    current, ranks, reversed_ = {}, ({}, {}), (set(), set())
    for name, code, time, revision in rows:
        current[name] = max(current.get(name, (-99, 0, 0)), (time, revision, -code))
        code = -current[name][2]
        for found, rank, lost in zip((code > 0, code == 2), ranks, reversed_, strict=True):
            if found:
                rank.setdefault(name, sum(held[2] < 0 for held in current.values()))
            elif rank.pop(name, None):
                lost.add(name)
    return ranks, reversed_


@pytest.mark.parametrize("seed", range(60))
def test_arrays_of_decisions_give_what_single_ones_would(seed):
    chance, documents, saved, rows = random.Random(seed), Documents(), Documents(), []
    names = NAMES[: chance.choice([1, 4, 40])]
    for step in range(8):
        batch = [
            (chance.choice(names), chance.randrange(3), chance.randint(-2, step), chance.randint(-1, 1))
            for _ in range(chance.choice([1, 3, 40]))
        ]
        rows += batch
        documents.decide(Decisions("m", *map(list, zip(*batch, strict=True))))
        for found_when, ranks, lost in zip(("reviewed", "coded_relevant"), *one_by_one(rows), strict=True):
            assert documents.found_ranks(names, found_when) == [ranks[name] for name in names if name in ranks]
            assert documents.reversals(found_when) == len(lost)
        assert documents.counts.reviewed == len(one_by_one(rows)[0][0])
        if step % 2:
            for part in documents.take_parts():
                saved.put_part(part)
    saved.counts = documents.counts
    assert saved == documents


def test_current_lists_the_decision_that_stands_on_each_decided_document():
    documents = Documents()
    documents.watch(frozenset({"never decided"}))
    documents.decide(Decisions("m", ["a", "b", "a", "b"], [2, 2, 0, 1], [5, 5, 6, 4], [1, 2, 3, 4]))
    assert documents.current() == Decisions("", ["a", "b"], [0, 2], [6, 5], [3, 2])
