"""From the paths of logs to chunks of events. Start at `read.py`."""
