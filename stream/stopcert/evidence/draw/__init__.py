"""Draws a sample, and writes the protocol that fixes its terms."""
