"""Benchmarks of yes-or-no projects."""
