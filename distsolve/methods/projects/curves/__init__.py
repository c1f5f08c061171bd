"""Curves beside projects: solving for them with the projects fixed, and the bounds that follow."""
