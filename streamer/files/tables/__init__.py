"""From the rows of any format to events, once the layout is known."""
