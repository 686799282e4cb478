"""The evidence file: its contents, its encoding, its signature and its pseudonyms."""
