"""The commands that work on a matter through Kafka."""
