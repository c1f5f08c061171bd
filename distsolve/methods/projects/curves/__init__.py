"""Curves beside projects: their layers, and solving for them with the projects fixed."""
