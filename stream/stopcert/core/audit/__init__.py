"""The audit: random draws from the unreviewed documents, and the bound on recall that they prove."""
