"""What the answers so far imply: the cut pool, the model, the incumbent and the proved bound."""
