"""Replaying the tree in `nodes`, and the parts of a proof that a core tree shares with it."""
