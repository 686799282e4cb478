"""The audit from files: its record, its draws, its evidence, and their verification and report."""
