"""Internal: turn published data into problems."""
