"""Replaces ids by keyed hashes. Without the key, guessing ids gets nowhere; with it, every check can be made."""

import hmac
import logging
import re
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from operator import itemgetter
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from stopcert.core.entries import Acknowledged, Decisions
from stopcert.core.errors import BadInputError
from stopcert.core.sample import Sample, sample_digest
from stopcert.evidence.format.contents import Evidence, FiledSample
from stopcert.evidence.storing import read_small_text, write_file

log = logging.getLogger(__name__)

_LABEL = "stopcert-pseudonyms-1"


@dataclass(frozen=True, repr=False)
class PseudonymKey:
    secret: bytes

    @property
    def name(self) -> str:
        return hmac.digest(self.secret, b"name", "sha256")[:8].hex()

    def pseudonym(self, document_id: str) -> str:
        return "p" + hmac.digest(self.secret, b"id " + document_id.encode(), "sha256")[:10].hex()

    def hide_seed(self, seed: str) -> str:
        return self._cipher().encrypt(seed.encode(), None).hex()

    def show_seed(self, hidden: str) -> str | None:
        try:
            return self._cipher().decrypt(bytes.fromhex(hidden), None).decode()
        except (InvalidTag, ValueError):
            return None

    def _cipher(self) -> AESSIV:
        return AESSIV(hmac.digest(self.secret, b"seed", "sha512"))


def read_key(path: Path) -> PseudonymKey:
    found = re.fullmatch(rf"{_LABEL} ([0-9a-f]{{64}})", read_small_text(path, "a pseudonym key").strip())
    if not found:
        raise BadInputError(f"{path} is not a pseudonym key. To have one made, name a file that does not exist.")
    return PseudonymKey(bytes.fromhex(found[1]))


def read_or_make_key(path: Path) -> PseudonymKey:
    if not path.exists():
        write_file(path, f"{_LABEL} {secrets.token_hex(32)}\n".encode(), secret=True)
        log.info(
            "Made the pseudonym key %s. Keep it: whoever holds it and the population can undo the pseudonyms.", path
        )
    return read_key(path)


def disguised(evidence: Evidence, key: PseudonymKey) -> Evidence:
    """Replaces the ids, and encrypts the seeds: with one and a guess at the population, anyone could redraw."""
    decisions = evidence.decisions
    names = {each: key.pseudonym(each) for each in dict.fromkeys(decisions.document_ids)}
    _warn_of_ids_in_reasons(evidence)
    ids = [names[each] for each in decisions.document_ids]
    # With no review order, the rows' order says nothing about the review, and may follow the ids.
    free = 0 if evidence.about.ordered else evidence.samples[0].after if evidence.samples else len(ids)
    order = [*sorted(range(free), key=ids.__getitem__), *range(free, len(ids))]
    _warn_of_id_order(decisions.document_ids[free:])
    columns = decisions.codes, decisions.times, *_renumbered(decisions, evidence.about.ordered)
    numbers = ([column[at] for at in order] if column else [] for column in columns)
    samples = []
    for filed in evidence.samples:
        sample = replace(_renamed(filed.sample, key.pseudonym), seed=None)
        samples.append(_with(filed, sample, filed.seed and key.hide_seed(filed.seed)))
    return Evidence(
        replace(evidence.about, pseudonyms=key.name),
        samples,
        Decisions(decisions.matter_id, [ids[at] for at in order], *numbers),
        evidence.events,
        evidence.notes,
    )


def restored(evidence: Evidence, key: PseudonymKey, document_ids: Iterable[str]) -> Evidence:
    """Puts back the seeds, and those of the ids that are in `document_ids`."""
    real = {key.pseudonym(each): each for each in document_ids}
    samples = []
    for filed in evidence.samples:
        sample = _renamed(filed.sample, lambda name: real.get(name, name))
        seed = filed.seed and key.show_seed(filed.seed)
        # A registration may have sealed its seed as well.
        seeded = replace(sample, seed=seed)
        shown = _with(filed, seeded if sample_digest(seeded) == filed.registration.digest else sample, seed)
        samples.append(replace(shown, hidden=not real.keys() >= set(filed.ids)))
    ids = [real.get(name, name) for name in evidence.decisions.document_ids]
    about, decisions = replace(evidence.about, pseudonyms=None), replace(evidence.decisions, document_ids=ids)
    return Evidence(about, samples, decisions, evidence.events, evidence.notes)


def _renamed(sample: Sample, rename: Callable[[str], str]) -> Sample:
    return replace(
        sample,
        positive_ids=tuple(map(rename, sample.positive_ids)),
        negative_ids=tuple(map(rename, sample.negative_ids)),
    )


def _with(filed: FiledSample, sample: Sample, seed: str | None) -> FiledSample:
    return replace(filed, registration=replace(filed.registration, sample=sample), seed=seed)


def _renumbered(decisions: Decisions, ordered: bool) -> tuple[list[int], list[int]]:
    """Gives revisions and sendings that keep only what the fold compares. Either is often a row number, and so an id.

    They are compared among the decisions of one time and, unless ranks are to be worked out, of one document.
    """
    groups: Sequence[int | str] = decisions.times if ordered else decisions.document_ids
    columns = decisions.revisions, decisions.sent if ordered else []
    pairs = sorted({pair for column in columns for pair in zip(groups, column, strict=False)})
    places = {pair: new for _, group in groupby(pairs, itemgetter(0)) for new, pair in enumerate(group)}
    revisions, sent = ([places[pair] for pair in zip(groups, column, strict=False)] for column in columns)
    return revisions, sent


def _warn_of_id_order(ids: list[str]) -> None:
    rising = sum((len(one), one) <= (len(other), other) for one, other in pairwise(ids))
    if len(ids) > 50 and not 0.2 < rising / len(ids) < 0.8:
        log.warning(
            "Warning: the decisions mostly follow the order of their ids, so a place in the list gives an id away."
        )


def _warn_of_ids_in_reasons(evidence: Evidence) -> None:
    reasons = [(f"sample {each.registration.sample_id!r}", each.registration.reason) for each in evidence.samples]
    reasons += [("a loss", each.entry.reason) for each in evidence.notes if isinstance(each.entry, Acknowledged)]
    for what, reason in reasons:
        if reason and evidence.without_ids(reason) != reason:
            log.warning(
                "Warning: the reason for %s seems to name a document. It is sealed, and stays as written.", what
            )
