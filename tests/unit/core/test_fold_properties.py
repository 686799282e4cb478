from itertools import groupby

from hypothesis import given
from hypothesis import strategies as st

from stopcert.core.entries import CODES, Registration
from stopcert.wire.records import to_json
from tests import oracle
from tests.histories import History, decisions, kinds, registration

# Three of these four positives certify, so short histories reach every kind of event.
POSITIVES = ["a", "b", "c", "d"]
TERMS = {"target": "0.3", "confidence": "0.9"}
REQUIRED = oracle.required(4, **TERMS)

found_whens = st.sampled_from(["reviewed", "coded_relevant"])
rows = st.tuples(
    st.sampled_from([*POSITIVES, "x", "y"]),
    st.sampled_from(["relevant", "relevant", "not_relevant", "cleared", "undecided"]),
    st.integers(0, 4),
    st.integers(0, 2),
)
reviews = st.lists(rows, min_size=5, max_size=40)
samples = st.builds(
    lambda positives, number, found_when, named: registration(
        positives,
        f"s{number}",
        found_when=found_when,
        **TERMS,
        **({"supersedes": f"s{number - 1}", "reason": "r"} if named else {}),
    ),
    st.sampled_from([POSITIVES, ["a", "b", "x", "y"], ["a"]]),
    st.integers(1, 3),
    found_whens,
    st.booleans(),
)


def play(steps, cuts=None):
    """Folds decisions one at a time, or in runs that end only at a registration or a cut."""
    history = History()

    def run_of(indexed):
        index, step = indexed
        return (index, None) if cuts is None or isinstance(step, Registration) else sum(cut <= index for cut in cuts)

    for _, run in groupby(enumerate(steps), run_of):
        run = [step for _, step in run]
        history.fold(run[0] if isinstance(run[0], Registration) else decisions(run))
    return history


@given(reviews, found_whens, st.data())
def test_any_order_and_repeats_give_the_same_final_counts(review, found_when, data):
    sample = registration(POSITIVES, found_when=found_when, **TERMS)
    steps = [sample, *review]
    repeats = data.draw(st.lists(st.sampled_from(steps), max_size=15))
    standing = play(data.draw(st.permutations(steps + repeats))).standing
    assert standing.found == len(oracle.found_set(review, found_when) & set(POSITIVES))
    assert standing.documents_reviewed == len(oracle.found_set(review, "reviewed"))
    assert (standing.state != "reviewing") == (standing.found >= REQUIRED)


@given(reviews, st.lists(samples, min_size=1, max_size=4), st.sets(st.integers(0, 44), max_size=6), st.data())
def test_any_batching_gives_the_same_events(review, registrations, cuts, data):
    steps = data.draw(st.permutations(review + registrations))
    singly, batched = play(steps), play(steps, cuts)
    assert list(map(to_json, batched.events)) == list(map(to_json, singly.events))
    assert batched.matter == singly.matter
    assert [event.data.sequence for event in singly.events] == list(range(1, len(singly.events) + 1))


@given(reviews, found_whens)
def test_never_false_and_never_late_after_any_decision(review, found_when):
    history = History()
    history.fold(registration(POSITIVES, found_when=found_when, **TERMS))
    was_enough, stops, ranks = False, 0, {}
    for count, row in enumerate(review, start=1):
        events = history.fold(decisions([row]))
        reviewed = len(oracle.found_set(review[:count], "reviewed"))
        found = oracle.found_set(review[:count], found_when) & set(POSITIVES)
        ranks = {document: ranks.get(document, reviewed) for document in found}
        enough = len(found) >= REQUIRED
        if enough and not was_enough:
            stops += 1
            assert kinds(events) == ["stop-certified" if stops == 1 else "stop-advised"]
            assert events[0].data.stop_rank == sorted(ranks.values())[REQUIRED - 1]
        else:
            assert kinds(events) == (["stop-withdrawn"] if was_enough and not enough else [])
        was_enough = enough


@given(st.lists(st.lists(st.tuples(st.integers(0, 11), st.sampled_from(list(CODES))), max_size=6), max_size=15))
def test_the_curve_is_always_that_of_the_positives_now_found(batches):
    # With 120 positives the curve keeps every third find.
    positives, history = [f"p{number}" for number in range(2, 122)], History()
    history.register(positives)
    for time, batch in enumerate(batches):
        history.fold(decisions([(f"p{number}", code, time, place) for place, (number, code) in enumerate(batch)]))
        ranks = sorted(history.matter.documents.found_ranks(positives, "reviewed"))
        assert history.matter.curve == tuple(zip(ranks[2::3], range(3, 121, 3), strict=False))
