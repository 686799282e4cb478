"""The known ways to cheat with a gold sample, an audit or a validation, each ruled out or open by what was proved."""

from stopcert.evidence.format.contents import FiledSample
from stopcert.evidence.verify.findings import Findings

# A maker who knew the seed first could choose the sample by choosing the ids.
_NEUTRAL = "The whole seed is the one that a neutral gave. That holds if they had the population list before giving it."


def _list_rewriting(findings: Findings) -> None:
    """Adds the row that every kind of evidence has."""
    findings.cheat(
        "rewriting",
        "Changing the evidence after it was made.",
        ruled_out=findings.proves("signature") and "The maker's signature covers the whole file.",
        step="The maker signs the file (--sign), and you check it with the key that they sent beforehand (--key).",
    )


def list_cheats(filed: FiledSample, findings: Findings) -> None:
    _list_rewriting(findings)
    drawn = findings.proves("draw")
    joint = drawn and findings.proves("commitment", "their_seed")
    again = findings.warns("left_out", "seed_reused")
    findings.cheat(
        "hand_picking",
        "Picking the sample by hand, or from part of the population.",
        ruled_out=drawn and "The seed draws this very sample from the population list.",
        step="The maker puts the seed in the evidence (--seed-file), and you redraw the sample (--population).",
        signs=findings.warns("draw"),
    )
    findings.cheat(
        "seed_picking",
        "Trying many seeds or samples, and showing the one that suits.",
        ruled_out=not again
        and (
            (joint and "The maker committed to their seed, and the other side's came after it. Both made the draw.")
            or (drawn and findings.proves("neutral_seed") and _NEUTRAL)
        ),
        step="Account for every earlier sample (--supersedes), and give each a new seed."
        if again
        else "The maker commits to a seed (sample --commit), and you then send yours. Check with --commitment, "
        "--their-seed and --population.",
        signs=again,
    )
    findings.cheat(
        "changed_terms",
        "Changing the target, the confidence, the rule or the sample's size along the way.",
        ruled_out=(findings.proves("protocol_copy") or findings.proves("commitment"))
        and not findings.warns("extended")
        and "They are those in the copy that was sent beforehand.",
        step="The maker sends the protocol before any coding, with any top-up planned in it. Check with --protocol.",
        signs=findings.warns("extended"),
    )
    findings.cheat(
        "recoding",
        "Recoding the positives that the review did not find as not relevant.",
        ruled_out=findings.proves("receipt")
        and not findings.warns("recoded", "other_receipt", "unchecked_receipt")
        and "The positives are those in the receipt, so none was recoded since.",
        step="The maker sends a receipt when the sample's coding ends (check --receipt). Check with --receipt.",
        signs=findings.warns("recoded", "other_receipt"),
    )
    if filed.sample.ranking:
        fitted = findings.warns("leak", "ranking_late")
        sealed = joint and findings.proves("ranking", "ranking_sealed") and not (again or fitted)
        findings.cheat(
            "fitted_ranking",
            "Building the ranking from the sample.",
            ruled_out=sealed and "The ranking was in the commitment, before anyone could know the sample.",
            step="The maker commits to the ranking (sample --commit --ranking), and you then send your seed. Check "
            "with --commitment, --their-seed, --population and --ranking.",
            signs=fitted,
        )
    else:
        _list_those_of_a_review(findings)
    findings.cheat(
        "slanted_coding",
        "Coding the sample to suit the review in the first place.",
        step="Have a neutral code the sample, or look over the documents that were coded not relevant.",
        closable=False,
    )
    _list_short_population(findings, signs=findings.warns("outside_population", "population_size"))


def _list_short_population(findings: Findings, *, signs: bool) -> None:
    findings.cheat(
        "short_population",
        "Leaving documents out of the population.",
        step="Agree on the collection and its culling first, and compare the list with the platform's own counts.",
        closable=False,
        signs=signs,
    )


def _list_those_of_a_review(findings: Findings) -> None:
    findings.cheat(
        "unread_rows",
        "Marking documents that nobody read as not relevant, so that they count as reviewed.",
        ruled_out=findings.proves("coded_relevant")
        and "The positives that are coded relevant are enough for the stop.",
        step="Agree that only a document coded relevant counts as found (sample --found-when coded_relevant).",
        signs=findings.warns("mostly_not_relevant", "one_instant"),
    )
    findings.cheat(
        "leaking",
        "Showing the sample to the review or its model, or passing its coding off as the review's.",
        step="Have a neutral keep the seed and the sample, and run the checks.",
        closable=False,
        signs=findings.warns("leak", "sample_coding"),
    )
    _list_false_decisions(findings)


def _list_false_decisions(findings: Findings) -> None:
    findings.cheat(
        "false_decisions",
        "Making up decisions, or leaving out later ones.",
        step="Compare the documents coded relevant with the production, and the rest with the platform's history.",
        closable=False,
    )


def list_audit_cheats(findings: Findings, *, has_rounds: bool) -> None:
    _list_rewriting(findings)
    if has_rounds:
        _list_those_of_rounds(findings)
    findings.cheat(
        "unread_rows",
        "Marking documents that nobody read as not relevant, so that no round can draw them.",
        step="Have the documents coded not relevant sampled too (stopcert validate).",
        closable=False,
        signs=findings.warns("unread", "one_instant"),
    )
    _list_false_decisions(findings)
    findings.cheat(
        "second_method",
        "Trying a gold sample too, and showing only the method that certified.",
        step="Agree on the method first. A maker who used both gives --also-sampled.",
        closable=False,
        signs=findings.warns("method"),
    )
    _list_short_population(findings, signs=findings.warns("population"))


def _list_those_of_rounds(findings: Findings) -> None:
    findings.cheat(
        "hand_picking",
        "Picking a round's documents by hand.",
        ruled_out=findings.proves("draw") and "Each round's seed draws exactly its documents.",
        step="Whoever holds the key to the pseudonyms redraws the rounds (--pseudonyms and --population).",
    )
    _list_seed_picking(
        findings,
        "round",
        "Before each round the maker sends its frame's digest and its size (audit draw --digest), and you answer with "
        "a seed. Check with --frame, --size and --their-seed for each round.",
    )
    findings.cheat(
        "changed_terms",
        "Choosing the confidence after seeing the result.",
        ruled_out=findings.proves("rounds") and "It is the one in the copy of the audit file that was sent.",
        step="The maker sends the audit file as soon as the first round is drawn. Check with --audit.",
    )
    findings.cheat(
        "slanted_coding",
        "Coding a relevant document that was drawn as not relevant, at once or later.",
        step="Have a neutral code the draws, or look over those coded not relevant. A copy of the audit file fixes the "
        "hits that it has (--audit).",
        closable=False,
        signs=findings.warns("care"),
    )


def _list_seed_picking(findings: Findings, draw: str, step: str) -> None:
    """Adds the two cheats that the other side's seeds rule out. `draw` is what one seed draws."""
    unused = findings.warns("left_out")
    theirs = findings.proves("draw", "seed") and not unused
    findings.cheat(
        "seed_picking",
        "Trying many seeds, and showing the one that suits.",
        ruled_out=theirs and "The other side gave the seed, for the very frame that was drawn from.",
        step=step,
        signs=findings.warns("own_seed"),
    )
    findings.cheat(
        "discarding",
        f"Throwing away a {draw} that went badly, as by putting back an older file, and drawing again.",
        ruled_out=theirs and f"Every seed given to this check has its {draw} in the evidence.",
        step="Ask what became of each seed that you gave."
        if unused
        else f"You give the seed of every {draw}, after its frame. Check with every seed that you ever gave.",
        signs=unused,
    )


def list_validation_cheats(findings: Findings, *, usual_confidence: bool, fixed_confidence: bool) -> None:
    _list_rewriting(findings)
    findings.cheat(
        "hand_picking",
        "Picking the sample by hand.",
        ruled_out=findings.proves("draw") and "The seed draws this very sample from the strata.",
        step="The maker draws with `validate draw`, which anyone can repeat, and not in the review platform.",
    )
    _list_seed_picking(
        findings,
        "validation",
        "The maker sends the frame's digest (validate draw --digest), and you answer with a seed. Check with --frame "
        "and --their-seed.",
    )
    findings.cheat(
        "changed_terms",
        "Choosing the confidence after seeing the result.",
        ruled_out=(usual_confidence and "It is the usual one.")
        or (fixed_confidence and findings.proves("seed") and "It is in the frame that was sent beforehand."),
        step="The maker fixes it in the frame (validate draw --confidence). Check with --frame and --their-seed.",
        signs=findings.warns("confidence"),
    )
    findings.cheat(
        "slanted_coding",
        "Showing the expert the review's codes, or changing the expert's codes afterwards.",
        step="Have a neutral expert send the coded sheet to both sides, and compare it with the report.",
        closable=False,
        signs=findings.warns("recoded", "agreement"),
    )
    findings.cheat(
        "false_decisions",
        "Listing documents as coded relevant that were never produced.",
        step="Compare that stratum with the production and the privilege log.",
        closable=False,
    )
    _list_short_population(findings, signs=False)
