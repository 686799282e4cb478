"""kill -9 in the middle of a burst, and then harm to what the worker had stored."""

import shutil
import signal
import time

from tests.faults.scene import results
from tests.faults.waiting import until

_BURST = 3000


def kill(scene, harm=lambda worker: None, everyone=False):
    matter, deciding = scene.hold()
    victims = list(scene.workers) if everyone else [scene.chance.choice(scene.workers)]
    scene.send(scene.workload.burst(_BURST))
    # Not a wait: it moves the kill about within the burst's handling.
    time.sleep(scene.chance.uniform(0, 0.15))
    for worker in victims:
        worker.kill()
        assert worker.exit_status() == -signal.SIGKILL
    for worker in victims:
        harm(worker)
    scene.send([deciding])
    for worker in victims:
        worker.start()
    scene.settle()
    assert scene.oracle.events(matter) == ["sample-registered", "stop-certified"]
    return matter


def kill_and_wipe(scene):
    kill(scene, lambda worker: shutil.rmtree(worker.data))


def kill_and_corrupt(scene, how):
    """It knows nothing of the folder's format."""

    def harm(worker):
        # Other workers' files too, since this one may have only one.
        before, every = _files(worker), [content for each in scene.workers for content in _files(each).values()]
        for path, content in before.items():
            path.write_bytes(CORRUPTIONS[how](content, scene.chance, every))
        assert _files(worker) != before

    _await_caches(scene)
    kill(scene, harm)


def kill_and_restore_in_part(scene):
    """Every other file goes back to an earlier copy, as after a backup that was not atomic."""
    _await_caches(scene)
    earlier = {worker: _files(worker) for worker in scene.workers}
    scene.send(scene.workload.burst(_BURST))
    scene.settle()

    def outdated(worker):
        now = _files(worker)
        return [path for path, content in earlier[worker].items() if now.get(path) != content]

    def harm(worker):
        for path in outdated(worker)[::2]:
            path.write_bytes(earlier[worker][path])

    until(lambda: all(map(outdated, scene.workers)), "each cache to change")
    kill(scene, harm)


def kill_and_delete_changelog(scene, wipe):
    def harm(worker):
        if wipe:
            shutil.rmtree(worker.data)
        if worker is scene.workers[-1]:
            delete_changelog(scene)

    matter = kill(scene, harm, everyone=True)
    if wipe:
        assert len(scene.oracle.published[matter, 1]) > 1, "with no table and no cache, every event is published again"


def delete_changelog(scene):
    scene.read()
    name = scene.topic("standings")
    results(scene.admin.delete_topics([name]))
    until(lambda: name not in scene.admin.list_topics(timeout=30).topics, "the changelog to go")
    scene.reader.forget("standings")
    scene.oracle.rows.clear()


def _flip_bits(content, chance, _):
    """Few, so that most of a file still looks sound."""
    flipped = bytearray(content)
    for _ in range(1 + len(content) // 20_000):
        flipped[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
    return bytes(flipped)


def _zero_a_block(content, chance, _):
    start = chance.choice([at for at in range(0, len(content), 4096) if any(content[at : at + 4096])])
    return content[:start] + bytes(len(content[start : start + 4096])) + content[start + 4096 :]


CORRUPTIONS = {
    "bits flipped": _flip_bits,
    "a block zeroed": _zero_a_block,
    "cut short": lambda content, chance, _: content[: chance.randrange(len(content))],
    "files swapped": lambda content, chance, every: chance.choice([other for other in every if other != content]),
}


def _files(worker):
    found = {}
    for path in sorted(worker.data.rglob("*")):
        try:
            found[path] = path.read_bytes()
        except (FileNotFoundError, IsADirectoryError):
            continue
    return {path: content for path, content in found.items() if content}


def _await_caches(scene):
    def is_saved(worker):
        return any(b"one_short" in content or b"-plain-" in content for content in _files(worker).values())

    until(lambda: all(map(is_saved, scene.workers)), "each worker to save a matter")
