"""One reader for each format, with what only that reader needs."""
