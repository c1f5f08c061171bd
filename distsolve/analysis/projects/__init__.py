"""Internal: yes-or-no projects as a planner sees them: a list, a ranking, and what just missed."""
