import copy
import random
from collections import Counter
from decimal import Decimal
from itertools import compress, permutations

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import chisquare

from stopcert.core.audit.bound import UNIT
from stopcert.core.audit.draw import picks
from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit, AuditRefusedError
from stopcert.core.entries import CLEARED, NOT_RELEVANT, RELEVANT, Decisions
from stopcert.core.index.texts import Texts
from stopcert.core.sample import ids_digest
from tests.unit.audit.reviews import Audited


def named(count, prefix="d"):
    return [f"{prefix}{number}" for number in range(count)]


def started(found=10, unreviewed=100):
    review = Audited()
    review.load(named(found, "f") + named(unreviewed))
    review.code(named(found, "f"), RELEVANT)
    return review


def test_the_bound_matches_the_vectors(data_rows):
    rows = data_rows("vectors/audit.csv")
    assert rows
    for row in rows:
        rounds = [dict(pair.split("=") for pair in each.split()) for each in row["rounds"].split("|")]
        review = started(int(row["found_before"]), int(rounds[0]["open"]))
        for each in rounds:
            review.code(review.open()[int(each["open"]) :], NOT_RELEVANT)
            drawn = review.draw(int(each["drawn"]))
            hits = [drawn[int(place) - 1] for place in each["hits"].split("+") if place]
            review.code(sorted(set(drawn) - set(hits)), NOT_RELEVANT)
            review.code(hits + review.open()[: int(each["found_after"])], RELEVANT)
        bound = review.bound()
        names = ("found", "unreviewed", "most_missed")
        assert [getattr(bound, name) for name in names] == [int(row[name]) for name in names]


@pytest.mark.parametrize("seed", range(60))
def test_any_history_gives_the_bound_of_the_definition(seed):
    chance, review = random.Random(seed), Audited(["0.3", "0.8"][seed % 2])
    review.load(named(20))
    for _ in range(25):
        load = chance.choice([None, chance.randint(1, len(review.loads))])
        match chance.choice(["load", "draw", "draw", "drawn", "drawn", "drawn", "code", "code", "declare"]):
            case "load":
                review.load(chance.sample(named(45), 8))
            case "draw" if review.open(load):
                review.draw(chance.randint(1, min(5, len(review.open(load)))), load)
            case "drawn":
                for each in review.drawn:
                    if not review.codes.get(each) and chance.random() < 0.9:
                        review.code([each], RELEVANT if chance.random() < 0.1 else NOT_RELEVANT)
            case "code":
                review.code(chance.sample(named(45), 3), chance.choice([CLEARED, CLEARED, NOT_RELEVANT, RELEVANT]))
            case "declare" if review.drawn and chance.random() < 0.3:
                review.declare([chance.choice(review.drawn)])
        counted, hits, exposure, missed = review.by_the_book()
        bound, codes = review.bound(), [review.codes.get(each, CLEARED) for each in review.population]
        assert (bound.counted, bound.hits, bound.most_missed) == (counted, hits, missed)
        assert (bound.found, bound.unreviewed) == (codes.count(RELEVANT), codes.count(CLEARED))
        assert bound.outside == sum(map(bool, review.codes.values())) - bound.reviewed
    groups = review.audit.groups(review.documents, counted)
    for code, column in ((RELEVANT, "found"), (CLEARED, "unreviewed")):
        exact = sorted(exposure[each] for each, its in zip(review.population, codes, strict=True) if its == code)
        ours = [group.exposure for group in groups for _ in range(getattr(group, column))]
        assert all(0 <= real * UNIT - rounded <= counted for real, rounded in zip(exact, ours, strict=True))
    for number, (frame, _) in enumerate(review.rounds, 1):
        assert list(compress(review.population, review.audit.past_frame(number))) == frame


def test_a_draw_does_not_depend_on_the_order_of_the_list_or_of_the_decisions():
    ids, one, other = named(300), Audited(), Audited()
    one.load(ids)
    one.code(ids[:50], NOT_RELEVANT)
    other.code(["outside", *ids[49::-1]], NOT_RELEVANT)
    other.load(ids[::-1] + ids[:9])
    assert one.draw(40) == other.draw(40)
    assert one.audit.rounds == other.audit.rounds


def test_every_order_of_a_frame_is_as_likely_as_any_other():
    seen = Counter(tuple(picks(1, "frame", str(seed), 5, 3)) for seed in range(6000))
    assert seen.keys() == set(permutations(range(5), 3))
    assert chisquare(list(seen.values())).pvalue > 0.01


def test_the_round_the_frame_and_the_seed_each_change_the_draw():
    asked = [(1, "a", "s"), (2, "a", "s"), (1, "b", "s"), (1, "a", "t")]
    assert len({tuple(picks(*each, 1000, 5)) for each in asked}) == 4


@settings(max_examples=150)
@given(st.lists(st.lists(st.sampled_from(["a", "\0", "é", "12345678", "1234567", "\U0001f600", "\uffff"]), min_size=1)))
def test_a_listing_has_the_order_and_the_digest_of_the_sorted_ids(pieces):
    ids = ["".join(each) for each in pieces]
    listing = Listing.of(Texts.of(ids))
    assert (listing.ids.tolist(), listing.digest) == (sorted(set(ids)), ids_digest(set(ids)))


def test_a_relevant_code_that_arrives_after_its_recode_is_still_a_hit():
    review = started()
    drawn = review.draw(1)
    review.code(drawn, NOT_RELEVANT)
    review.documents.decide(Decisions("m", drawn, [RELEVANT], [0], [0]))
    review.audit.note(review.numbers(drawn), np.array([RELEVANT], np.int8))
    assert (review.bound().hits, review.bound().found) == (1, 10)


@pytest.mark.parametrize(
    ("cause", "act"),
    [
        ("seed_used", lambda review, _: review.draw(5, seed="first")),
        ("bad_size", lambda review, _: review.draw(96)),
        ("unknown_load", lambda review, _: review.draw(5, load=2)),
        ("not_drawn", lambda review, _: review.declare(["f1"])),
        ("bad_frame", lambda review, stale: review.audit.draw(stale, "new", 5, review.confidence)),
        ("confidence_sealed", lambda review, _: review.audit.bound(review.documents, Decimal("0.9"))),
        ("confidence_sealed", lambda review, stale: review.audit.draw(stale, "new", 5, Decimal("0.9"))),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(cause, act):
    review = started()
    stale = review.audit.frame(review.documents)
    review.draw(5, seed="first")
    before = copy.deepcopy(review.audit)
    with pytest.raises(AuditRefusedError) as refusal:
        act(review, stale)
    assert (refusal.value.cause, review.audit) == (cause, before)


def test_a_review_that_found_nothing_is_never_certified():
    review = started(found=0, unreviewed=5)
    review.code(review.draw(5), NOT_RELEVANT)
    assert (review.bound().most_missed, review.bound().certifies(Decimal("0.1"))) == (0, False)


def test_the_target_is_compared_exactly_and_the_recall_is_rounded_down():
    bound = started(found=2, unreviewed=1).bound()
    assert (bound.recall, bound.certifies(Decimal("0.66666")), bound.certifies(Decimal("0.66667"))) == (
        0.6666,
        True,
        False,
    )


def test_an_audit_comes_back_whole_from_a_cache():
    review = started()
    review.code(review.draw(5), RELEVANT)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(review.audit), type=Audit) == review.audit
