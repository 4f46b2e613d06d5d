"""Rounds that choose the next point before every answer is in: from some of a sum's terms, or from a quorum."""
