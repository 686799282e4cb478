"""Reads a platform's own events as decisions, by the [[input]] tables of the settings file."""
