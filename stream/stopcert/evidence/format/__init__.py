"""The protocol file, and the evidence file with its encoding, its signature and its pseudonyms."""
