"""Branch and cut on the driver, over the projects that are still open."""
