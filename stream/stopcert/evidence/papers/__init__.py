"""The papers around a report: the protocol to sign, progress, a methods paragraph and a breakdown."""
