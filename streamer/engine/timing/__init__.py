"""Event time: the watermark, and the schedule and the activity of items, which go by it."""
