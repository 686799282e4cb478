"""The known ways to cheat with a gold sample, each ruled out or left open by what a verification proved."""

from stopcert.evidence.format.contents import FiledSample
from stopcert.evidence.verify.findings import Findings


def list_rewriting(findings: Findings) -> None:
    """Adds the row that every kind of evidence has."""
    findings.cheat(
        "rewriting",
        "Changing the evidence after it was made.",
        ruled_out=findings.proves("signature") and "The maker's signature covers the whole file.",
        step="The maker signs the file (--sign), and you check it with the key that they sent beforehand (--key).",
    )


def list_cheats(filed: FiledSample, findings: Findings) -> None:
    list_rewriting(findings)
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
            or (drawn and findings.proves("neutral_seed") and "The whole seed is the one that a neutral gave.")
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
        and not findings.warns("recoded", "other_receipt")
        and "The positives are those in the receipt, so none was recoded since.",
        step="The maker sends a receipt when the sample's coding ends (check --receipt). Check with --receipt.",
        signs=findings.warns("recoded"),
    )
    if filed.sample.ranking:
        sealed = joint and findings.proves("ranking", "ranking_sealed") and not again
        findings.cheat(
            "fitted_ranking",
            "Building the ranking from the sample.",
            ruled_out=sealed and "The ranking was in the commitment, before anyone could know the sample.",
            step="The maker commits to the ranking (sample --commit --ranking), and you then send your seed. Check "
            "with --commitment, --their-seed, --population and --ranking.",
        )
    else:
        _list_those_of_a_review(findings)
    findings.cheat(
        "slanted_coding",
        "Coding the sample to suit the review in the first place.",
        step="Have a neutral code the sample, or look over the documents that were coded not relevant.",
        closable=False,
    )
    findings.cheat(
        "short_population",
        "Leaving documents out of the population.",
        step="Agree on the collection and its culling first, and compare the list with the platform's own counts.",
        closable=False,
        signs=findings.warns("outside_population", "population_size"),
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
    findings.cheat(
        "false_decisions",
        "Making up decisions, or leaving out later ones.",
        step="Compare the documents coded relevant with the production, and the rest with the platform's history.",
        closable=False,
    )
