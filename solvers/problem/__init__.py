"""The problem and what is said about it: arrays, cuts, calls and outcomes."""
