"""A paragraph for the methods of a systematic review, with the screening counts of a PRISMA 2020 flow diagram."""

from dataclasses import dataclass
from importlib.metadata import version
from math import floor

from stopcert.core.audit.claim import joint_confidence
from stopcert.core.errors import BadInputError
from stopcert.core.rules import RULES
from stopcert.core.terms import percent
from stopcert.evidence.audit.verify import AuditReplay
from stopcert.evidence.format.contents import count_coded_relevant
from stopcert.evidence.report.page import counted, fill
from stopcert.evidence.validation.verify import ValidationReplay
from stopcert.evidence.verify import Replay
from stopcert.evidence.verify.findings import Findings
from stopcert.wire.certifications import SampleRegistered, StopAdvised, StopCertified


@dataclass(frozen=True)
class Methods:
    matter_id: str
    paragraph: str
    records: int
    screened: int
    retained: int
    # What the authors must settle before they use it.
    notes: list[str]


def render(replayed: Replay | AuditReplay | ValidationReplay, findings: Findings) -> str:
    match replayed:
        case Replay():
            methods = _of_sample(replayed)
        case AuditReplay():
            methods = _of_audit(replayed)
        case ValidationReplay():
            methods = _of_validation(replayed)
    records, screened, retained = methods.records, methods.screened, methods.retained
    if screened > records or findings.warns("outside_population"):
        raise BadInputError("Records outside the population were screened, so the counts would not add up.")
    counts = [
        ("Records after duplicates were removed", records),
        ("Records not screened, or “marked as ineligible by automation tools”", records - screened),
        ("Records screened", screened),
        ("Records excluded", screened - retained),
        ("Records retained, or “reports sought for retrieval”", retained),
    ]
    return fill(
        "papers/methods.html",
        title="Methods: how screening was stopped",
        matter_id=methods.matter_id,
        paragraph=f"{methods.paragraph} In all, {screened:,} of the {records:,} records were screened, of which "
        f"{screened - retained:,} were excluded and {retained:,} retained; {records - screened:,} were not screened. "
        f"The calculations were made with stopcert {version('stopcert')}.",
        counts=[(name, f"{count:,}") for name, count in counts],
        notes=methods.notes,
        warnings=[each.text for each in findings.warnings],
        digest=replayed.digest,
    )


def _of_sample(replayed: Replay) -> Methods:
    matter, seal, sealed, stop = replayed.matter, replayed.matter.seal, replayed.sealed, replayed.stop
    assert seal is not None
    assert sealed is not None
    senses, terms, records = replayed.senses, seal.protocol, sealed.population_size
    if senses is None:
        raise BadInputError("A cutoff on a ranking has no screening decisions to count.")
    if records is None or not sealed.is_whole:
        raise BadInputError(
            "The counts need the population's size and the whole sample, and this sample was sealed without one of "
            "them. `stopcert register` and `check` take them from a coded sheet and --population."
        )
    sense = "screened" if terms.found_when == "reviewed" else "screened and retained"
    text = (
        f"To decide when to stop screening, we drew a simple random sample of {len(sealed.ids):,} of the {records:,} "
        f"records. It was assessed separately, and the screeners and the software were not told which records it held. "
        f"It had {counted(seal.positives, 'relevant record')}. The stopping rule was {RULES[terms.rule].title}, with a "
        f"target recall of {percent(terms.target)}, and required that {seal.plan.required:,} of them be {sense} in the "
        f"main screening. In the end {senses.reviewed:,} had been screened there, and {senses.coded_relevant:,} "
        "retained. "
    )
    if earlier := sum(isinstance(event, SampleRegistered) for event in replayed.events) - 1:
        text += f"The sample replaced or enlarged {counted(earlier, 'earlier sample')}. "
    match stop:
        case StopCertified(data=data):
            confidence = terms.confidence if data.joint_confidence is None else data.joint_confidence
            text += (
                f"With {percent(confidence)} confidence, at least {percent(terms.target)} of all relevant records were "
                f"therefore {sense}."
            )
        case StopAdvised():
            text += "This stop was advisory, and gives no statistical guarantee of recall."
    unread = len(sealed.ids) - len(matter.documents.found_ranks(sealed.ids, "reviewed"))
    unfound, disputed = senses.positives - senses.reviewed, senses.reviewed - senses.coded_relevant
    notes = ["The paragraph says that the sample was random and was kept from the screening. Confirm that it was."]
    if unread:
        notes.append(_only_in_sample(unread, unfound))
    if disputed:
        notes.append(_disputed(disputed))
    retained = count_coded_relevant(replayed.evidence, matter) + unfound
    return Methods(matter.matter_id, text, records, matter.documents.counts.reviewed + unread, retained, notes)


def _of_audit(replayed: AuditReplay) -> Methods:
    about, bound, rounds = replayed.evidence.about, replayed.bound, len(replayed.audit.rounds)
    how = (
        f"To decide when to stop screening, we drew records at random from those not yet screened, in "
        f"{counted(rounds, 'round')}, and screened them like the others. Of {counted(bound.counted, 'such record')}, "
        f"{bound.hits:,} {'was' if bound.hits == 1 else 'were'} relevant. By a sequential test that allows for "
        f"repeated looks, at most {bound.most_missed:,} relevant records remained unscreened"
        if rounds
        else f"No random sample was drawn, so all {bound.most_missed:,} unscreened records were counted as missed"
    )
    text = (
        f"{how}. With {percent(joint_confidence(about.confidence, about.other_risk))} confidence, recall was therefore "
        f"at least {bound.recall:.2%}, against a target of {percent(about.target)}. Relevance here is as the screeners "
        "judged it, and the test does not measure their errors."
    )
    care = "The paragraph says that drawn records were screened like the others. Confirm that they were."
    return Methods(about.matter_id, text, bound.population, bound.reviewed, bound.found, [care] if rounds else [])


def _of_validation(replayed: ValidationReplay) -> Methods:
    result = replayed.result
    retained, excluded, *unread = result.tallies
    drawn, missed = sum(each.drawn for each in unread), sum(each.relevant for each in unread)
    confidence = result.confidence if result.joint_confidence is None else result.joint_confidence
    lower = floor(result.lower * 1000) / 1000
    text = (
        f"After screening, we drew a stratified random sample of {retained.drawn:,} retained, {excluded.drawn:,} "
        f"excluded and {drawn:,} unscreened records. An assessor who was not told the earlier decisions judged "
        f"{retained.relevant:,}, {excluded.relevant:,} and {missed:,} of them relevant, respectively. With "
        f"{percent(confidence)} confidence, the screening had retained at least {lower:.1%} of all relevant "
        f"records. {result.against_target()}"
    )
    if result.others:
        text += f" The confidence allows for {counted(len(result.others), 'other validation')} of this review."
    notes = ["The paragraph says that the assessor was not told the earlier decisions. Confirm that this was so."]
    if drawn:
        notes.append(_only_in_sample(drawn, missed))
    if excluded.relevant:
        notes.append(_disputed(excluded.relevant))
    screened = retained.size + excluded.size + drawn
    return Methods(replayed.matter_id, text, result.population_size, screened, retained.size + missed, notes)


def _only_in_sample(records: int, relevant: int) -> str:
    text = f"The count of records screened includes {records:,} that only the sample's assessor saw."
    if relevant:
        text += f" The count retained includes {counted(relevant, 'relevant record')} among them, for you to retrieve."
    return text


def _disputed(count: int) -> str:
    return (
        f"The screening excluded {counted(count, 'record')} that the sample's assessor judged relevant. The counts "
        "follow the screening: settle each one, and correct them."
    )
