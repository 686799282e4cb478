"""The paper's review: relevance feedback with logistic regression, on texts whose labels are known."""

import csv
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression

from stopcert.core.errors import BadInputError
from stopcert.files.columns.cells import escaped
from stopcert.study.curves import Counts, ReviewCurve, from_labels
from stopcert.study.rules import StudyTerms

# Until a document that is not relevant has been read, this many unread ones stand in for such documents.
_STAND_INS = 100


@dataclass(frozen=True)
class Feedback:
    # Indices of the documents, in review order.
    order: Counts
    curve: ReviewCurve
    # By documents reviewed: how far down that moment's ranking of the rest an ideal second phase would read.
    second_phase: dict[int, int]


def review(
    texts: Sequence[str], labels: Sequence[bool], terms: StudyTerms, seed: int, advance: Callable[[int], object]
) -> Feedback:
    """Orders the documents by relevance feedback, retraining after each batch.

    It starts from one relevant document, which counts towards the first batch.
    """
    try:
        features = TfidfVectorizer(sublinear_tf=True).fit_transform(texts)
    except ValueError:
        raise BadInputError("The texts hold no words to learn from. Name their column with --text-column.") from None
    chance, relevant = np.random.default_rng(seed), np.array(labels)
    # Ties fall in this order, and not in the file's, which may be sorted by label.
    order = chance.permutation(len(relevant))
    first = int(np.argmax(relevant[order]))
    order[[0, first]] = order[[first, 0]]
    total, done, second_phase = int(relevant.sum()), 1, {}
    advance(1)
    while (found := int(relevant[order[:done]].sum())) < total:
        read, rest = order[:done], order[done:]
        stand_ins = chance.permutation(rest)[: _STAND_INS if found == done else 0]
        model = LogisticRegression(C=1.0, solver="liblinear", random_state=0)
        answers = np.concatenate([relevant[read], np.zeros(len(stand_ins), bool)])
        model.fit(features[np.concatenate([read, stand_ins])], answers)
        order[done:] = rest[np.argsort(-model.decision_function(features)[rest], kind="stable")]
        short = terms.enough(total) - found
        second_phase[done] = int(np.flatnonzero(relevant[order[done:]])[short - 1]) + 1 if short > 0 else 0
        step = min(terms.batch - done % terms.batch, len(order) - done)
        done += step
        advance(step)
    # No relevant document is left, so the order of the rest changes nothing.
    advance(len(order) - done)
    return Feedback(order, from_labels(relevant[order]), second_phase | {done: 0})


def save_order(path: Path, labels: Mapping[str, bool], feedback: Feedback) -> None:
    """Writes the learnt order as a review that `simulate` and `plan` can read."""
    rows = [(escaped(document_id), int(relevant)) for document_id, relevant in labels.items()]
    with path.open("x", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows([("document_id", "relevant"), *(rows[index] for index in feedback.order.tolist())])
