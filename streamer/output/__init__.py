"""What people and programs read: the terminal, plots, schemas, and the files that commands write."""
