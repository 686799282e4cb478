"""Reads the records of an input topic as decisions: record, encoding, envelope, mapping, columns."""
