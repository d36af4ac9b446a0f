"""A task's state in the state topic, and the offsets at which it resumes."""
