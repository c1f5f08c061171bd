"""Checking a result with projects, and confirming its bound. docs/project-results.md has the rules."""
