"""Rules, bounds, sampling and the fold. No I/O, clock or randomness."""
