"""Validation against an expert: one stratified sample, drawn after the review (docs/validation-method.md)."""
