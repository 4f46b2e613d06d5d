"""The default method, and the three steps among which it chooses."""

from solvers.methods.auto.chooser import Auto

__all__ = ["Auto"]
