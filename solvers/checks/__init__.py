"""Asking the oracles, and checking their answers against each other."""
