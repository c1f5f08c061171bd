"""Internal: questions asked of a solved problem."""
