"""Small logs to learn on. All are simulated, by `scripts/write_samples.py`: no person cast these votes."""
