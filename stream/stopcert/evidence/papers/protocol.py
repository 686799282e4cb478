"""A gold sample's protocol, or the commitment before it, as a page that both sides can sign."""

from stopcert.core.rules import RULES
from stopcert.core.terms import Never, Terms, percent, plan, required_for
from stopcert.evidence.format.protocol import Commitment, SealedProtocol
from stopcert.evidence.report.page import fill

_EXAMPLES = (20, 30, 50, 100, 200)


def render(paper: SealedProtocol | Commitment, file_name: str, matter_id: str | None) -> str:
    terms, sizes = Terms.of(paper), {"sample_size": paper.size, "population_size": paper.population_size}
    smallest = plan(1, terms, **sizes)
    fewest = smallest.positives_needed if isinstance(smallest, Never) else 1
    examples = [] if fewest is None else [fewest, *(each for each in _EXAMPLES if each > fewest)]
    needs = [(each, required_for(each, terms, **sizes)) for each in examples if each <= paper.size]
    digests = [
        ("Population", paper.population_digest),
        ("Ranking", paper.ranking_digest),
        ("Seed", paper.seed_hash),
        ("Sample", paper.draw_hash if isinstance(paper, SealedProtocol) else None),
    ]
    return fill(
        "papers/protocol.html",
        title="Protocol for stopping the review",
        matter_id=matter_id,
        file_name=file_name,
        paper=paper,
        drawn=isinstance(paper, SealedProtocol),
        terms=terms,
        rule=RULES[terms.rule],
        target=percent(terms.target),
        confidence=percent(terms.confidence),
        risk=percent(1 - terms.confidence),
        needs=[(f"{positives:,}", f"{required:,}") for positives, required in needs if required],
        digests=[(name, digest) for name, digest in digests if digest],
    )
