"""Checking a result with projects, and the proof of its search. docs/project-results.md has the rules."""
