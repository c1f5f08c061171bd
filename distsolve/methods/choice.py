"""Choose the method for a problem. A method is imported, and so compiled, only once it is chosen."""

from distsolve.methods.interface import Method
from distsolve.model.problem import Instance


def method_for(problem: Instance) -> type[Method]:
    if problem.has_projects:
        from distsolve.methods.projects.loop import ProjectsAndCurvesMethod, ProjectsMethod

        return ProjectsAndCurvesMethod if _shows_curves(problem) else ProjectsMethod
    if problem.coupled:
        from distsolve.methods.coupled.loop import CoupledMethod

        return CoupledMethod
    from distsolve.methods.cuts.loop import CutsMethod

    return CutsMethod


def _shows_curves(problem: Instance) -> bool:
    """By the country and its first city, so that the driver need not read the rest."""
    country, first = problem.country, problem.cities.load(0, 1)
    tables = (country.option_curves, country.hazards.curves, first.asset_curves, first.option_curves)
    return any(curves.most_spend().any() for curves in tables)
