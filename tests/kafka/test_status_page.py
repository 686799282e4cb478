import json
from urllib.parse import quote

from kafka.admin import ConfigResource
from kafka.partitioner.default import murmur2
from playwright.sync_api import expect

from stopcert.wire.samples import CloseMatter
from tests.histories import POSITIVES
from tests.kafka.bus import eventually, get
from tests.rows import AWKWARD

# A matter in each of two partitions.
FIRST, SECOND = (next(name for name in "abcdef" if (murmur2(name.encode()) & 1) == home) for home in (0, 1))


def answer(worker, path):
    status, text = get(worker, path)
    return json.loads(text) if status == 200 else status


def test_any_worker_shows_every_matter_as_it_changes_and_says_when_it_cannot(bus, page):
    workers = [bus.start(name, ready=False, flags=["--partitions", "2"]) for name in ("one", "two")]
    eventually(lambda: [answer(worker, "/matters?all=true") for worker in workers] == [[], []])
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.goto(workers[0].url)
    expect(page.get_by_text("No matters yet")).to_be_visible()

    matters = sorted([FIRST, SECOND, AWKWARD])
    for matter in matters:
        bus.register(matter, POSITIVES)
        bus.code(matter, POSITIVES[:14])
    expect(page.locator("progress[value='14'][max='28']")).to_have_count(3)

    def shares():
        lists = [answer(worker, "/matters") for worker in workers]
        return [[each["matter_id"] for each in owned] if isinstance(owned, list) else [] for owned in lists]

    _, theirs = eventually(shares, lambda owned: all(owned) and sorted(owned[0] + owned[1]) == matters)
    other = FIRST if FIRST in theirs else SECOND
    for worker in workers:
        eventually(
            lambda worker=worker: isinstance(every := answer(worker, "/matters?all=true"), list) and len(every) == 3
        )
        for matter in matters:
            bus.worker = worker
            assert bus.standing(matter, found=14)["matter_id"] == matter
        eventually(lambda worker=worker: answer(worker, "/matters/" + quote("no such")) == 404)
    assert bus.metric("stopcert_certified", workers[0], matter=other) is None
    before = [record for record in bus.records("standings") if record.key == other.encode()][-1]

    bus.code(other, POSITIVES[14:28])
    expect(page.locator(".certificate")).to_contain_text("may stop at document 28")
    expect(page.locator(".certificate")).to_contain_text(bus.events(other)[-1]["id"])
    assert page.locator("h2 bdi").all_text_contents() == [matter.replace("\n", r"\x0a") for matter in matters]
    assert not any(positive in page.locator("main").inner_html() for positive in POSITIVES[28:])

    # A stale worker's late write, and after it a change that shows when the page has read past it.
    bus.producer.send(bus.topic("standings"), before.value, before.key, partition=before.partition).get(30)
    later = next(name for name in "uvwxyz" if (murmur2(name.encode()) & 1) == before.partition)
    bus.code(later, ["d"])
    expect(page.locator("article")).to_have_count(4)
    expect(page.locator(".certificate")).to_have_count(1)

    eventually(lambda: bus.metric("stopcert_certified", workers[1], matter=other) == 1)
    bus.produce("gold-samples", [CloseMatter(matter_id=other).model_dump(exclude_none=True)], other.encode())
    expect(page.locator("article.closed .certificate")).to_be_visible()
    eventually(
        lambda: get(workers[1], "/metrics")[1],
        lambda text: f'matter="{later}"' in text and f'matter="{other}"' not in text,
    )
    assert (errors, {url for url in requests if not url.startswith("data:")}) == ([], {workers[0].url + "/"})

    # While the owner cannot write its rows, the log is ahead of what the page shows.
    def limit_rows(size):
        resource = ConfigResource("TOPIC", bus.topic("standings"), {"max.message.bytes": str(size)})
        bus.admin.alter_configs([resource])

    limit_rows(100)
    eventually(lambda: bus.code(later, ["d"]) or page.wait_for_timeout(500) or page.locator("article.stale").count())
    expect(page.get_by_role("main").get_by_role("alert")).to_contain_text("Out of date since 2")
    workers[1].process.terminate()
    limit_rows(1_000_000)
    expect(page.get_by_role("alert")).to_have_count(0)

    workers[0].process.kill()
    expect(page.get_by_role("alert").filter(has_text="the service has not answered")).to_be_visible()
