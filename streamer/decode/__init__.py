"""From records, as users write them, to checked events."""
