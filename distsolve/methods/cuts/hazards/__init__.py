"""Internal: the hazards, which the driver funds at a price."""
