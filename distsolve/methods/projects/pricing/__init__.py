"""Branch and bound on a Lagrangian relaxation: the driver sets prices, and the cities respond."""
