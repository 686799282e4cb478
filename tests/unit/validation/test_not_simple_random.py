"""Plain `check` must not take a stratified sample for a gold sample."""

import random

import pytest

from tests.unit.validation.matter import IDS, RELEVANT, STRATA, drawn_and_coded, export, stopcert, write

pytestmark = pytest.mark.usefixtures("matter")
CHECK = "check --sample coded.csv --decisions review.csv"
# The review has found half of these.
HALF_MISSED = {*IDS[:400], *IDS[1000:1400]}


def sample(sizes, relevant=HALF_MISSED):
    chance = random.Random(3)
    ids = [each for members, size in zip(STRATA.values(), sizes, strict=True) for each in chance.sample(members, size)]
    write("coded.csv", "document_id,relevant", [(each, int(each in relevant)) for each in ids])


@pytest.mark.parametrize("flags", ["--population population.csv", "--population-size 6000", "", "--unordered"])
def test_a_stratified_sample_at_half_recall_is_refused(flags):
    sample([150, 60, 200])
    result = stopcert(f"{CHECK} {flags}")
    assert (result.status, "stopcert validate check" in result.err, result.out) == (2, True, "")


def test_strata_that_are_sampled_alike_are_told_apart_by_the_population_or_its_blank_rows():
    sample([100, 150, 100])
    assert "stopcert validate check" in stopcert(f"{CHECK} --population population.csv").err
    write("review.csv", "id,relevant", [(each, int(at < 400) if at < 1000 else "") for at, each in enumerate(IDS)])
    assert "stopcert validate check" in stopcert(CHECK).err


def test_with_no_population_equal_round_counts_are_refused():
    sample([100, 100, 100])
    assert "exactly 100 of the sample's documents each way" in stopcert(CHECK).err


def test_a_sheet_that_says_what_it_is_is_refused_by_check_and_by_register():
    drawn_and_coded()
    assert stopcert("validate check --validation v.json --sample coded.csv --table table.csv").status == 0
    for line in (CHECK, "register coded.csv --matter m", "register table.csv --matter m"):
        result = stopcert(line)
        assert (result.status, "not a simple random sample. For it, use `stopcert validate" in result.err) == (2, True)


def test_a_simple_random_sample_passes_even_if_its_positives_are_taken_in_after_the_stop():
    relevant = {*IDS[:600], *IDS[3000:3060]}
    ids = random.Random(1).sample(IDS, 3000)
    write("coded.csv", "document_id,relevant", [(each, int(each in relevant)) for each in ids])
    export(found=relevant)
    assert stopcert(f"{CHECK} --population population.csv").status == 0
    # So many late finds would be an excess, had they come before the stop.
    late = [each for each in ids if each in IDS[1000:2000]]
    export(reviewed=[*IDS[:1000], *late[:300]], found={*RELEVANT, *relevant, *late})
    assert "stopcert validate" not in stopcert(f"{CHECK} --population population.csv").err
