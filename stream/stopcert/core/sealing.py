"""Whether a registration may be sealed, and whether its sample may then certify."""

from stopcert.core.entries import Registration
from stopcert.core.matter import AdviceCause, Matter, Seal
from stopcert.core.outcomes import RefusalCause
from stopcert.core.rules import RULES
from stopcert.core.sample import Ranking, Sample, Superseded
from stopcert.core.terms import Stop


def conflict(matter: Matter, entry: Registration) -> RefusalCause | None:
    """Says why the matter's state refuses this registration, or returns None."""
    current, sample = matter.seal, entry.sample
    if matter.closed:
        return "matter_closed"
    if matter.audit:
        return "audit_begun"
    if current is None:
        return None if entry.supersedes is None else "nothing_to_supersede"
    if entry.sample_id in (current.sample_id, *(earlier.sample_id for earlier in current.superseded)):
        return "sample_id_reused"
    if entry.supersedes != current.sample_id or not entry.reason:
        return "already_sealed"
    if _awaits_top_up(current) and not _first_look(matter, sample) and not _tops_up(current, sample):
        # Sealing what was meant as the top-up would throw away both looks.
        meant = sample.protocol.plans_top_up or current.positive_ids.issubset(sample.positive_ids)
        return "top_up_mismatch" if meant else None
    return None


def new_seal(matter: Matter, entry: Registration, plan: Stop) -> Seal:
    """Seals a registration that is not in conflict, and settles whether it can certify or only advise."""
    old, sample, ranking = matter.seal, entry.sample, entry.sample.ranking
    advises: AdviceCause | None = None
    earlier_risk = matter.risk_taken
    if not RULES[sample.protocol.rule].certifies:
        advises = "advisory_rule"
    elif old and _awaits_top_up(old) and _tops_up(old, sample):
        earlier_risk = old.earlier_risk
    elif not _first_look(matter, sample):
        advises = "superseded_after_find"
    return Seal(
        sample_id=entry.sample_id,
        digest=entry.digest,
        positives=len(sample.positive_ids),
        positive_ids=frozenset(sample.positive_ids),
        protocol=sample.protocol,
        plan=plan,
        sample_size=sample.size,
        population=sample.population,
        superseded=(*old.superseded, Superseded(old.sample_id, old.digest, entry.reason or "")) if old else (),
        advises=advises,
        ranking=ranking and Ranking(ranking.digest, tuple(sorted(ranking.ranks)[: plan.required])),
        earlier_risk=earlier_risk,
    )


def _first_look(matter: Matter, sample: Sample) -> bool:
    """Whether no earlier sample of this population has had a find.

    Whoever has watched one sample's finds can keep the better of two, which misses too often.
    """
    return all(sample.population.differs_from(seen) for seen in matter.populations_looked_at)


def _awaits_top_up(seal: Seal) -> bool:
    terms = seal.protocol
    return not seal.advises and (
        seal.positives < (terms.top_up_positives or 0) or (seal.sample_size or 0) < (terms.top_up_size or 0)
    )


def _tops_up(first: Seal, sample: Sample) -> bool:
    """Whether this is the planned top-up. Its size must be exact: a choice of sizes would be a choice of looks."""
    terms = first.protocol
    return (
        (sample.protocol, sample.population) == (terms, first.population)
        and (sample.ranking and sample.ranking.digest) == (first.ranking and first.ranking.digest)
        and terms.top_up_positives in (None, len(sample.positive_ids))
        and terms.top_up_size in (None, sample.size)
        and first.positive_ids.issubset(sample.positive_ids)
    )
