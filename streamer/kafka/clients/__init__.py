"""One interface, and the two Kafka clients behind it. The interface imports neither."""
