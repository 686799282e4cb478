"""Checks the samples against the verifier's own copies of the protocol, which show that terms were fixed in time."""

from collections.abc import Sequence

from stopcert.evidence.draw.protocol import SealedProtocol
from stopcert.evidence.format.contents import Evidence, Filed
from stopcert.evidence.verify.findings import Findings
from stopcert.evidence.verify.sample import breaches

# All that differs between two sizes of one draw.
_SIZED = ("size", "draw_hash")


def check_copies(evidence: Evidence, sealed: int | None, copies: Sequence[SealedProtocol], findings: Findings) -> None:
    if sealed is None:
        return
    if not copies:
        held = "The protocol here is the one exchanged beforehand (check it with --protocol)."
        unsealed = "The rule, target and confidence were not chosen after seeing the result (no protocol was sealed)."
        findings.trust("protocol_copy", held if evidence.samples[sealed].protocol else unsealed)
        return
    real_ids, followed, failed = evidence.about.pseudonyms is None, False, len(findings.failures)
    for copy in copies:
        faults = [_faults(filed, copy, real_ids) for filed in evidence.samples]
        followed = followed or not faults[sealed]
        if all(faults) and any(_extends(other, copy) for other in copies):
            findings.warn(
                "extended",
                f"The sample was first sealed at {copy.size:,} documents, and then extended with no plan. That voids "
                "the claim if anyone had by then seen how many positives the review had found. Ask when it was done.",
            )
        elif all(faults):
            findings.fail(
                "protocol_copy", f"Your copy of the protocol fits no sample here: {'; '.join(faults[sealed])}."
            )
    if followed:
        findings.prove(
            "protocol_copy", "The sample follows the copy of the protocol that was supplied apart from the file."
        )
    elif len(findings.failures) == failed:
        findings.fail("protocol_copy", "Your copy of the protocol is that of a sample that no longer stands.")


def _faults(filed: Filed, copy: SealedProtocol, real_ids: bool) -> list[str]:
    if filed.protocol is None:
        wrong_seed = real_ids and filed.seed is not None and not copy.has_seed(filed.seed)
        return breaches(filed, copy, real_ids=real_ids) + ["the seed is not the one whose hash it holds"] * wrong_seed
    # A planned top-up goes on with the same draw, to the count that the protocol names.
    topped_up = copy.top_up_size == filed.protocol.size or copy.top_up_positives == len(filed.sample.positive_ids)
    return [
        f"its {name} is {value}, and that in the evidence is {getattr(filed.protocol, name)}"
        for name, value in copy
        if value != getattr(filed.protocol, name) and not (topped_up and name in _SIZED)
    ]


def _extends(larger: SealedProtocol, copy: SealedProtocol) -> bool:
    return larger.size > copy.size and all(value == getattr(larger, name) for name, value in copy if name not in _SIZED)
