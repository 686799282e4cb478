import numpy as np

from stopcert.wire.times import sending_order

NOW_MS = 1_772_357_400_000


def test_a_record_sent_later_comes_later_whatever_the_two_partitions_hold():
    assert sending_order(NOW_MS + 1, 0) > sending_order(NOW_MS, 2_000_000)
    assert sending_order(NOW_MS + 1000, 0) > sending_order(NOW_MS, 2_000_000_000)


def test_records_of_one_timestamp_keep_the_order_of_their_offsets():
    offsets = [0, 2**21 - 1, 2**21, 2**21 + 1, 2**40]
    assert sorted(offsets, key=lambda offset: sending_order(NOW_MS, offset)) == offsets


def test_no_timestamp_overflows_or_turns_the_order_round():
    timestamps = [-(2**63), -1, 0, NOW_MS, 2**42, NOW_MS * 1000, 2**63 - 1]
    orders = [sending_order(each, 2**50) for each in timestamps]
    assert orders == sorted(orders) == sending_order(np.array(timestamps), np.full(7, 2**50)).tolist()
