"""Internal: compiled functions on flat arrays."""
