"""Which events a board takes, and which boards a stream keeps."""
