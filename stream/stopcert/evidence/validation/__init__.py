"""A validation's file, its draw, its result, and the evidence and report of it (docs/experts/validation.md)."""
