"""Reads users' sample and decisions files."""
