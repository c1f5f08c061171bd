"""This checkout against an earlier commit, through the public API, with their runs alternated."""

import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from statistics import median

from bench import harness
from bench.harness import ROOT, Log, duration, times
from bench.problems import Size, with_rules
from distsolve.io.problem.saving import save_problem

FAMILIES = ("paper", "mixed")  # those in format 1, which every commit can read

# For each line that names a problem, the seconds of one solve.
TIMER = """
import sys, time, distsolve
problems = {}
for line in sys.stdin:
    if line not in problems:
        problems[line] = distsolve.load(line.strip())
    began = time.perf_counter()
    result = distsolve.solve(problems[line], backend="threads")
    print(time.perf_counter() - began if result.status == "optimal" else "nan", flush=True)
"""


def main() -> None:
    flags = harness.parser(__doc__)
    flags.add_argument("commit")
    flags.add_argument("--repeats", type=int, default=41)
    flags.add_argument("--cities", type=int, default=200)
    args = harness.parse(flags, repeats=1, cities=3)
    log = Log("against", args)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        archive = subprocess.check_output(["git", "archive", args.commit, "distsolve"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", scratch], input=archive, check=True)
        timers = [stack.enter_context(_timer(folder)) for folder in (scratch, str(ROOT))]
        rows = []
        for name, folder in _problems(Path(scratch), args.cities):
            runs = [[_time(timer, folder) for timer in timers] for _ in range(args.repeats + 1)][1:]
            log.record(name, {"seconds": runs})
            if any(math.isnan(seconds) for run in runs for seconds in run):
                log.fail(f"{name}: not optimal")
                continue
            then, now = (duration(median(seconds)) for seconds in zip(*runs, strict=True))
            ratio = times(median(ours / theirs for theirs, ours in runs))
            rows.append({"Problem": name, args.commit: then, "This checkout": now, "Time taken": ratio})
    log.table(
        f"Against {args.commit}", rows, f"Medians of {args.repeats} pairs of solves, on problems in memory."
    )
    log.close()


def _problems(scratch: Path, cities: int) -> Iterator[tuple[str, Path]]:
    size = Size(cities)
    problems = {
        f"{family}, seed {seed}": size.generate(family, seed) for family in FAMILIES for seed in (1, 2, 3)
    }
    problems["mixed, with rules"] = with_rules(size.generate("mixed", 1), 1)
    problems["mixed, ten times the cities"] = Size(10 * cities).generate("mixed", 1)
    for number, (name, problem) in enumerate(problems.items()):
        save_problem(problem, scratch / str(number), "csv")
        yield name, scratch / str(number)
    if folder := os.environ.get("DISTSOLVE_TEST_DATA"):
        yield "us-counties", Path(folder, "cases", "us-counties").resolve()


def _timer(folder: str) -> subprocess.Popen[str]:
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=folder, stdin=pipe, stdout=pipe, text=True)


def _time(timer: subprocess.Popen[str], problem: Path) -> float:
    assert timer.stdin and timer.stdout
    print(problem, file=timer.stdin, flush=True)
    return float(timer.stdout.readline())


if __name__ == "__main__":
    main()
