"""Each matter's documents, held in arrays."""
