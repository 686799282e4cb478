"""What a matter's log lacks: records that were dead-lettered, and input that was lost before it was read."""

from dataclasses import dataclass, field, replace

from stopcert.core.entries import Acknowledged, DeadLetters, Loss, LossCause, Replayed


@dataclass(slots=True)
class _Marks:
    """The dead letters of one input partition."""

    count: int = 0
    counted_through: int = -1
    # By reason, since the letters of one reason can be replayed ahead of earlier ones of another.
    replayed_through: dict[str, int] = field(default_factory=dict)


@dataclass(slots=True)
class Unread:
    """Counts a matter's dead letters. High-water marks make repeats harmless, and keep the state small."""

    count: int = 0
    partitions: dict[str, _Marks] = field(default_factory=dict)

    def add(self, entry: DeadLetters) -> None:
        marks = self.partitions.setdefault(_place(entry), _Marks())
        if new := {offset for offset in entry.offsets if offset > marks.counted_through}:
            marks.counted_through = max(new)
            marks.count += len(new)
            self.count += len(new)

    def remove(self, entry: Replayed) -> None:
        if (marks := self.partitions.get(_place(entry))) is None:
            return
        through = marks.replayed_through.get(entry.reason, -1)
        if new := {offset for offset in entry.offsets if through < offset <= marks.counted_through}:
            marks.replayed_through[entry.reason] = max(new)
            gone = min(len(new), marks.count)
            marks.count -= gone
            self.count -= gone


def _place(entry: DeadLetters | Replayed) -> str:
    return f"{entry.topic}:{entry.partition}"


@dataclass(slots=True)
class Losses:
    """A matter's lost input, merged by partition and cause. High-water marks make repeats harmless."""

    unacknowledged: dict[str, Loss] = field(default_factory=dict)
    acknowledged_through: dict[str, int] = field(default_factory=dict)
    # Whether an acknowledgement has ever released this matter.
    accepted: bool = False

    def add(self, loss: Loss) -> bool:
        """Says whether the loss is news."""
        known = self.unacknowledged.get(_source(loss))
        if loss.last <= (known.last if known else self.acknowledged_through.get(_source(loss), -1)):
            return False
        self.unacknowledged[_source(loss)] = replace(loss, first=min(loss.first, known.first)) if known else loss
        return True

    def acknowledge(self, entry: Acknowledged) -> bool:
        """Says whether that released any loss. One that has grown since its acknowledger saw it stays."""
        before = len(self.unacknowledged)
        for loss in entry.losses:
            known = self.unacknowledged.get(_source(loss))
            if known and known.last <= loss.last:
                self.acknowledged_through[_source(loss)] = self.unacknowledged.pop(_source(loss)).last
                self.accepted = True
        return len(self.unacknowledged) < before


def _source(loss: Loss) -> str:
    return f"{loss.topic}:{loss.topic_id}:{loss.partition}:{loss.cause}"


_HOW: dict[LossCause, str] = {
    "expired": "expired before they were read",
    "position_expired": "expired while the service had no position there, so they may never have been read",
    "compacted": "were thinned by compaction, which may have dropped an overturn",
    "unreadable": "hold decisions that cannot be read",
}


def describe(loss: Loss) -> str:
    return f"{loss.topic} partition {loss.partition} offsets {loss.first} to {loss.last} {_HOW[loss.cause]}"
