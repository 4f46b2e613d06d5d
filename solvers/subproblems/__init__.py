"""LPs, QPs and centres: matrices in, a checked answer out."""
