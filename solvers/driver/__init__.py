"""A run: its loop, its snapshot and its certificate."""
