"""Topics, registering, publishing and subscribing, on kafka-python."""
