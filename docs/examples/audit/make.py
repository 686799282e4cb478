"""Writes the audit walk-through's files into the current folder. All of it is synthetic."""

import csv
import random
from decimal import Decimal
from pathlib import Path

from stopcert.core.audit.loads import Listing
from stopcert.core.audit.state import Audit
from stopcert.core.entries import NOT_RELEVANT, Decisions
from stopcert.core.index.documents import Documents
from stopcert.core.index.texts import Texts

ROUNDS = (("example-1", 160), ("example-2", 220))
ON_TOPIC = ("Exercise for knee pain", "Strength training in knee arthritis", "Walking and knee function")
OFF_TOPIC = ("Hip fracture surgery", "Knee imaging", "Diet and gout", "Shoulder pain in swimmers", "Spinal fusion")


def write(name: str, rows: list[tuple[object, ...]]) -> None:
    with Path(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main() -> None:
    chance = random.Random(4).random
    relevant = {f"rayyan-{number}": chance() < 0.1 for number in range(41_000_001, 41_001_001)}
    titles = {}
    for number, (each, is_relevant) in enumerate(relevant.items(), 1):
        choices = ON_TOPIC if is_relevant else OFF_TOPIC
        titles[each] = f"{choices[int(chance() * len(choices))]}: study {number}"
    scores = {each: sum(chance() for _ in range(12)) + 2.4 * relevant[each] for each in relevant}
    screened = sorted(scores, key=scores.__getitem__, reverse=True)[:400]
    notes = {each: f'RAYYAN-INCLUSION: {{"Me"=>"{"In" if relevant[each] else "Ex"}cluded"}}' for each in screened}
    write("articles.csv", [("key", "title", "notes"), *((each, titles[each], notes.get(each)) for each in relevant)])

    documents, audit, zeros = Documents(), Audit(), [0] * len(screened)
    audit.add_load(documents, Listing.of(Texts.of(list(relevant))))
    documents.decide(Decisions("", screened, [NOT_RELEVANT] * len(screened), zeros, zeros))
    for number, (seed, size) in enumerate(ROUNDS, 1):
        drawn = documents.ids(audit.draw(audit.frame(documents), seed, size, Decimal("0.95"))).tolist()
        rows = [(each, "Yes" if relevant[each] else "No", titles[each], number) for each in drawn]
        Path("screened").mkdir(exist_ok=True)
        write(f"screened/round-{number}.csv", [("document_id", "relevant", "title", "stopcert_round"), *rows])


if __name__ == "__main__":
    main()
