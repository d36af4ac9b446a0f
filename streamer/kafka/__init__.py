"""The service on Kafka, and the clients behind it."""
