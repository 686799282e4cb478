"""Feeds a synthetic review to a running service, as four matters: `python feed.py HOST:PORT`.

Running it again changes nothing: the samples are the same, and a document counts once.
"""

import sys
import time

from stopcert import Publisher, ReviewedDocument, StopcertError
from stopcert.local.demo import draw_sample, synthetic_review

# Documents reviewed each second. The first matter is done at once, the next within two minutes.
PACES = {"demo-finished": 2800, "demo-fast": 20, "demo-slow": 3, "demo-no-sample": 1}
UNSAMPLED = "demo-no-sample"
# Past each sample's stop.
LAST_DOCUMENT = 2800


def feed(bootstrap: str) -> None:
    labels = synthetic_review()
    review = list(labels.items())[:LAST_DOCUMENT]
    with Publisher(bootstrap) as publisher:
        for seed, matter in enumerate(PACES, start=1):
            if matter != UNSAMPLED:
                publisher.register(draw_sample(labels, seed).model_copy(update={"matter_id": matter}))
        print(f"Feeding a synthetic (invented) review as {', '.join(PACES)}.", flush=True)
        for second in range(len(review) // min(PACES.values())):
            publisher.send(
                ReviewedDocument(
                    matter_id=matter, document_id=name, decision="relevant" if relevant else "not_relevant"
                )
                for matter, pace in PACES.items()
                for name, relevant in review[second * pace : (second + 1) * pace]
            )
            time.sleep(1)


if __name__ == "__main__":
    try:
        feed(sys.argv[1])
    except StopcertError as error:
        sys.exit(str(error))
