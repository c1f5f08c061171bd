"""Internal: where shards run."""
