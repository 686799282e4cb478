"""What the commands do to matters in a cluster: send, reconcile, ask, replay, and copy the log."""
