"""What a reader gives for many records at once, put back as it would give it for each."""

import numpy as np

from stopcert.core.index.texts import Texts
from stopcert.wire.columns import ABSENT
from stopcert.wire.spans import Spans


def by_record(read):
    """Each record's decisions, or None where it is unusual."""
    records = [None if unusual else [] for unusual in read.unusual]
    for part in read.parts:
        numbers = ([None if n == ABSENT else n for n in column.tolist()] for column in (part.times, part.revisions))
        matters = [part.matter_ids[place] for place in part.matters]
        documents = map(bytes.decode, part.document_ids.tolist())
        for row, *decision in zip(part.rows, matters, documents, part.codes.tolist(), *numbers, strict=True):
            records[row].append(tuple(decision))
    return records


def spans(values):
    """End to end, so that a reader which ran past one value would find the next."""
    return Spans.of(Texts(b"".join(values), np.array([len(value) for value in values], np.int64)))


DAMAGE = [b"", *(bytes([octet]) for octet in b'"\\,:{}[] 019.-ex\0\n\x7f\xff'), "é".encode(), b"\\n", b'","x":"']


def damaged(value):
    """With a few bytes put in at each place, or in place of each byte."""
    return [value[:at] + new + value[at + cut :] for at in range(len(value) + 1) for new in DAMAGE for cut in (0, 1)]
