"""What a board remembers of its last events, to skip a repeat or to take one back."""
