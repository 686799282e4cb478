from stopcert.wire.times import sending_order

NOW_MS = 1_772_357_400_000


def test_a_record_sent_later_comes_later_whatever_the_two_partitions_hold():
    assert sending_order(NOW_MS + 1, 0) > sending_order(NOW_MS, 2_000_000)
    assert sending_order(NOW_MS + 1000, 0) > sending_order(NOW_MS, 2_000_000_000)


def test_records_of_one_timestamp_keep_the_order_of_their_offsets():
    offsets = [0, 2**21 - 1, 2**21, 2**21 + 1, 2**40]
    assert sorted(offsets, key=lambda offset: sending_order(NOW_MS, offset)) == offsets
