"""A small synthetic matter, and short ways to write its evidence and to verify it."""

import json
import random
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from io import StringIO

from stopcert.cli.main import main
from stopcert.core.sample import draw, ids_digest
from stopcert.core.terms import Terms
from stopcert.evidence.format.protocol import seal_protocol
from stopcert.evidence.gather import gather, write_evidence
from tests.histories import decisions, registration

SEED = "5f0c8a7d31e94b6f82d0c4a19e73b5d6"
POPULATION = [f"DOC-{number:05}" for number in range(1, 401)]
_chance = random.Random(7).random
RELEVANT = {each for each in POPULATION if _chance() < 0.3}
ORDER = sorted(POPULATION, key=lambda each: _chance() - 0.6 * (each in RELEVANT))


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def checks(self, kind):
        return [finding["check"] for finding in self.json[kind]]

    def text(self, kind="failures"):
        return " ".join(finding["text"] for finding in self.json[kind])


def run(*argv):
    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        status = main(list(map(str, argv)))
    return Ran(status, out.getvalue(), err.getvalue())


def verify(path, *flags):
    return run("verify", path, "--json", *flags)


def drawn(size=100, seed=SEED, population=POPULATION):
    return draw(population, seed, size)


def protocol(size=100, seed=SEED, **terms):
    return seal_protocol(Terms(**terms), POPULATION, drawn(size, seed), seed)


def sample(ids=None, **fields):
    ids = ids or drawn()
    described = {
        "negative_ids": [each for each in ids if each not in RELEVANT],
        "sample_size": len(ids),
        "population_size": len(POPULATION),
        "population_digest": ids_digest(POPULATION),
    }
    return registration([each for each in ids if each in RELEVANT], **described | fields)


def review(ids=ORDER[:260], start=1):
    return decisions(
        [(each, "relevant" if each in RELEVANT else "not_relevant", at, at) for at, each in enumerate(ids, start)]
    )


def evidence(entries=None, **options):
    """By default, of a sealed sample and a review that has passed its stop."""
    usual = {} if entries else {"protocols": [protocol()], "seeds": [SEED]}
    return gather(entries or [sample(), review()], "files", **usual | options)


def saved(folder, contents=None, *, key=None, pseudonyms=None):
    write_evidence(contents or evidence(), folder / "evidence.json", key, pseudonyms)
    return folder / "evidence.json"


def listed(folder, ids=POPULATION, name="population.csv"):
    (folder / name).write_text("\n".join(["document_id", *ids]) + "\n")
    return folder / name


def keys(folder, name="signer"):
    assert run("keygen", "--out", folder / f"{name}.key").status == 0
    return folder / f"{name}.key", folder / f"{name}.pub"
