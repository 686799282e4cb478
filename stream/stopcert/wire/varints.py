"""Zigzag varints, in which both Kafka's records and Avro write a whole number."""

import numpy as np
from numpy.typing import NDArray

from stopcert.core.index.texts import Numbers


def varints(octets: NDArray[np.uint8], at: Numbers) -> tuple[Numbers, Numbers]:
    """Their values, and where they end."""
    octet = octets.take(at, mode="clip")
    zigzag, at = (octet & 0x7F).astype(np.uint64), at + 1
    for shift in range(7, 64, 7):
        if not (goes_on := octet >= 0x80).any():
            break
        octet = octets.take(at, mode="clip") * goes_on
        zigzag |= (octet & 0x7F).astype(np.uint64) << shift
        at += goes_on
    return (zigzag >> 1).view(np.int64) ^ -(zigzag & 1).view(np.int64), at


def varint(data: bytes, at: int) -> tuple[int, int]:
    """As varints, for one."""
    zigzag = shift = 0
    while True:
        zigzag |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return (zigzag >> 1) ^ -(zigzag & 1), at
