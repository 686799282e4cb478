"""What being watched costs a worker with many matters, in CPU time: `python -m benchmarks.watching [MATTERS]`.

Needs no broker. Following is set against writing, since the ledger pays that for every row in any case.
"""

import sys
import time
from dataclasses import replace

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily

from stopcert.client.admin import Description
from stopcert.core.entries import RELEVANT, Decisions
from stopcert.core.fold import fold
from stopcert.core.matter import Matter
from stopcert.service.metrics import GAUGES, Metrics
from stopcert.service.web.board import Board
from stopcert.service.web.page import Wanted, render
from stopcert.wire.samples import GoldSample, to_registration
from stopcert.wire.standing_row import decode_briefs, encode_row, row_of


def cpu_ms(job):
    """The least of five runs."""
    times = []
    for _ in range(5):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return 1000 * min(times)


class ThroughTheLibrary:
    def __init__(self, rows):
        self.rows = rows

    def collect(self):
        briefs = decode_briefs(self.rows)
        for name, (description, read) in GAUGES.items():
            family = GaugeMetricFamily(name, description, labels=["matter"])
            for brief in briefs:
                if (value := read(brief)) is not None:
                    family.add_metric([brief.standing.matter_id], value)
            yield family


def main(count):
    matter, ids = Matter("m"), [f"d{number}" for number in range(3000)]
    fold(matter, to_registration(GoldSample(matter_id="m", sample_id="s", positive_ids=ids[::100]), 0))
    fold(matter, Decisions("m", ids[:2500], [RELEVANT] * 2500, [0] * 2500, [0] * 2500))
    matters = [replace(matter, matter_id=f"matter-{number}") for number in range(count)]

    def write():
        return {each.matter_id.encode(): encode_row(row_of(each, "log", 1)) for each in matters}

    rows, board, registry = write(), Board(Description("log", 1)), CollectorRegistry()
    registry.register(ThroughTheLibrary(rows.values()))
    writing, following = cpu_ms(write), cpu_ms(lambda: [board.take(0, key, value) for key, value in rows.items()])
    scrape, library = cpu_ms(Metrics(rows.values).expose), cpu_ms(lambda: generate_latest(registry))
    print(f"{count:,} matters, CPU time")
    print(f"following a row of each  {following:6.0f} ms  {following / writing:.2f} of encoding them")
    print(f"the status page          {cpu_ms(lambda: render(board, Wanted())):6.0f} ms")
    print(f"/metrics                 {scrape:6.0f} ms  {scrape / library:.2f} of prometheus_client's time")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
