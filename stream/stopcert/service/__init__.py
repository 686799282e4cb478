"""The Faust worker: intake, ledger, HTTP and metrics."""
