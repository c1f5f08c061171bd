"""What to tell a user whose search over projects has not closed its gap."""

import math


def what_would_help(objective: float, lower_bound: float, unprotected: float, has_curves: bool) -> str:
    ways = ["settle some projects by their `decision`", "use fewer scenarios or periods"]
    ways += ["replace a curve by a group of a few sizes of project"] * has_curves
    narrowing = f"o narrow the gap, {', '.join(ways[:-1])}, or {ways[-1]}."
    stake, gap = min(objective, unprotected - objective), objective - lower_bound
    if not 0 < gap < stake:
        return f"T{narrowing}"
    step = 10.0 ** math.floor(math.log10(gap / stake))
    return (
        f"--project-tol {step * math.ceil(1.2 * gap / stake / step):.1g} would accept this plan. T{narrowing}"
    )
