"""A search over projects on Ray against the same on threads, start-up apart."""

from functools import partial

from bench import harness
from bench.harness import Log, duration, times
from bench.measuring import timed
from bench.projects.problems import mixed, portfolio
from distsolve.backends.choice import open_backend
from distsolve.methods.choice import method_for
from distsolve.methods.shards import Backend
from distsolve.methods.solver import Solver
from distsolve.model.problem import Instance
from distsolve.model.settings import Settings


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("--cities", nargs="*", type=int, default=[50, 1000], help="of 100 assets each")
    flags.add_argument("--repeats", type=int, default=11)
    args = harness.parse(flags, cities=[], repeats=1)
    log = Log("projects.backends", args, ["ray"])
    beside_curves = mixed(6, 12, 2, each=8)
    problems = {
        "`portfolio`, 6 cities of 12 assets, 2 periods": portfolio(6, 12, 2, shared=5, periods=2),
        "`mixed` with projects, 6 cities of 12 assets": beside_curves,
    } | {f"`portfolio`, {cities:,} cities": portfolio(cities, 100, 1) for cities in args.cities}
    load_kernels = method_for(beside_curves).load_shard_kernels
    load_kernels()
    rows = []
    with (
        open_backend(Settings(backend="threads"), load_kernels) as threads,
        open_backend(Settings(backend="ray"), load_kernels) as ray,
    ):
        for title, problem in problems.items():
            _solve(problem, threads)  # it warms what both go on to use
            seconds = {}
            for name, backend in ("Threads", threads), ("Ray", ray):
                seconds[name], status = timed(partial(_solve, problem, backend), args.repeats)
                log.record_solve(f"{title}, {name}", {"seconds": seconds[name], "status": status})
            ratio = {"Time taken": times(seconds["Ray"] / seconds["Threads"])}
            rows.append({"Problem": title} | {name: duration(each) for name, each in seconds.items()} | ratio)
    log.table(
        "Ray against threads", rows, f"Medians of up to {args.repeats} solves, on workers that are running."
    )
    log.close()


def _solve(problem: Instance, backend: Backend) -> str:
    return Solver(problem, backend).solve(Settings()).status


if __name__ == "__main__":
    main()
