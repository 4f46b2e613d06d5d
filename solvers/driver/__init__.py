"""A run: its rounds, when it stops, and its certificate."""
