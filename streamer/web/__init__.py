"""Showing the service to people and machines: the page, the report, metrics and health checks."""
