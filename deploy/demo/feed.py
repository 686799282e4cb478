"""Feeds a synthetic review to a running service, as five matters: `python feed.py HOST:PORT`.

Running it again changes nothing: the samples and the audit's request are the same, and a document counts once.
"""

import sys
import time

from stopcert import Publisher, RequestAudit, ReviewedDocument, StopcertError
from stopcert.local.demo import draw_sample, synthetic_review

# Documents reviewed each second. The first matter is done at once, the next within two minutes.
PACES = {"demo-finished": 2800, "demo-fast": 20, "demo-slow": 3, "demo-no-sample": 1, "demo-audit": 2800}
UNSAMPLED, AUDITED = "demo-no-sample", "demo-audit"
# Past each sample's stop.
LAST_DOCUMENT = 2800


def feed(bootstrap: str) -> None:
    labels = synthetic_review()
    review = list(labels.items())[:LAST_DOCUMENT]
    with Publisher(bootstrap) as publisher:
        for seed, matter in enumerate(PACES, start=1):
            if matter not in (UNSAMPLED, AUDITED):
                publisher.register(draw_sample(labels, seed).model_copy(update={"matter_id": matter}))
        publisher.send_population(AUDITED, labels)
        print(f"Feeding a synthetic (invented) review as {', '.join(PACES)}.", flush=True)
        for second in range(len(review) // min(PACES.values())):
            publisher.send(
                ReviewedDocument(
                    matter_id=matter, document_id=name, decision="relevant" if relevant else "not_relevant"
                )
                for matter, pace in PACES.items()
                for name, relevant in review[second * pace : (second + 1) * pace]
            )
            if second == 0:
                # Nobody codes its draws, so it stays under review.
                publisher.request_audit(
                    RequestAudit(matter_id=AUDITED, request_id="r1", size=200, seed="demo", all_read=True)
                )
            time.sleep(1)


if __name__ == "__main__":
    try:
        feed(sys.argv[1])
    except StopcertError as error:
        sys.exit(str(error))
