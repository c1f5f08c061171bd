"""Internal: the HTML report. findings.py has its numbers, charts.py its pictures, and page.html its words."""
