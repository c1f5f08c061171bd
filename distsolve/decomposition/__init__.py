"""Internal: the round loop, the master and the shards."""
