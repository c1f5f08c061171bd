"""Internal: problems, curves, settings, results and the certificate."""
