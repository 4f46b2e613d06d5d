"""Rounds of cutting planes or of sampled gradients: where they ask, and when they stop."""
