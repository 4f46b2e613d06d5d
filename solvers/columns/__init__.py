"""Column generation, for sets that answer only for directions."""
