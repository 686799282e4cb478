"""The verifier that the other side runs alone. It imports nothing of stopcert, and stopcert never imports it."""
