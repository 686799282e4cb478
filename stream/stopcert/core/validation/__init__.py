"""Validation against an expert: one stratified sample, drawn after the review (docs/experts/validation.md)."""
