"""What a shard does with its cities' projects."""
