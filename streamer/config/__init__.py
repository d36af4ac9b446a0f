"""Settings: what they are, and how they are read and checked."""
