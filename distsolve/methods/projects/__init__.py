"""Yes-or-no projects, by branch and bound. docs/project-search.md describes it."""
