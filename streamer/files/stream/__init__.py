"""Looking ahead in a stream of chunks, reordering it and regrouping it."""
