"""Writes the walk-through's files into the current folder. All of it is synthetic."""

import csv
import random
from datetime import datetime, timedelta
from pathlib import Path

from stopcert.core.sample import draw

OWN_SEED, THEIR_SEED = "example-only-7c1e9b40d6a25f83e0b4", "41626355142246315362"
SEED = f"{OWN_SEED}+{THEIR_SEED}"
ON_TOPIC = ("Valve test results", "Valve recall plan", "Complaint about a leaking valve", "Valve supplier audit")
OFF_TOPIC = ("Lunch order", "Parking permits", "Quarterly forecast", "Holiday rota", "Printer fault", "Travel claim")


def write(name: str, rows: list[tuple[str, ...]]) -> None:
    with Path(name).open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main() -> None:
    chance = random.Random(1).random
    relevant = {f"ACME-{number:06}": chance() < 0.2 for number in range(1, 1201)}
    titles = {}
    for each, is_relevant in relevant.items():
        choices = ON_TOPIC if is_relevant else OFF_TOPIC
        titles[each] = choices[int(chance() * len(choices))]
    codes = {each: "Yes" if is_relevant else "No" for each, is_relevant in relevant.items()}
    scores = {each: sum(chance() for _ in range(12)) + 2.4 * relevant[each] for each in relevant}
    reviewed = sorted(scores, key=scores.__getitem__, reverse=True)[:450]
    times = (datetime(2026, 3, 2, 9) + timedelta(minutes=minute) for minute in range(len(reviewed)))

    Path("sheet.own-seed.txt").write_text(OWN_SEED + "\n")
    Path("seed.txt").write_text(SEED + "\n")
    write("population.csv", [("Control Number", "Title"), *titles.items()])
    sheet = [(each, codes[each], titles[each], "sample") for each in draw(relevant, SEED, 160)]
    write("coded.csv", [("document_id", "relevant", "Title", "purpose"), *sheet])
    decisions = [(each, codes[each], str(time)) for each, time in zip(reviewed, times, strict=True)]
    write("decisions.csv", [("Control Number", "Responsive", "Date Reviewed"), *decisions])


if __name__ == "__main__":
    main()
