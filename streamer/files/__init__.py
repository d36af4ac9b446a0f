"""From the bytes of a log to records: one module for each format."""
