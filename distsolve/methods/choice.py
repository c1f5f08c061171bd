"""Choose the method for a problem. A method is imported, and so compiled, only once it is chosen."""

from distsolve.methods.interface import Method
from distsolve.model.problem import CityBlock, Instance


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
    """Cities that are still in files are not read for this."""
    tables = [problem.country.option_curves, problem.country.hazards.curves]
    if isinstance(problem.cities, CityBlock):
        tables += [problem.cities.asset_curves, problem.cities.option_curves]
    return any(curves.most_spend().any() for curves in tables)
