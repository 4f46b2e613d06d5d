"""Integer variables, by outer approximation: a MIP over the cuts chooses what to ask next."""
