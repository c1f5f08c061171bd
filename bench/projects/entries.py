"""What the benchmarks of lists and of hard shapes share: their flags, their problems, and the peers' runs."""

import csv
import json
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from bench import harness
from bench.harness import Log
from bench.projects.catalogue import REFERENCE_LISTS, SETTINGS, draw
from bench.projects.contest import attempts, record_attempt
from bench.projects.own import UNVERIFIED, Figures, own_solve
from bench.projects.problems import if_there_is_data, shared_data
from bench.projects.recipes import RECIPES
from distsolve.io.problem.reading import load_instance
from distsolve.model.problem import Instance

PEERS = ("highs", "scip", "bonmin")
BRACKET_ROUNDING = 1e-9  # the brackets have ten digits


def parser(description: str | None, names: Iterable[str], seeds: list[int], cap: float) -> ArgumentParser:
    flags, names = harness.parser(description), list(names)
    flags.add_argument("--problems", nargs="+", choices=names, default=names, metavar="NAME")
    flags.add_argument("--seeds", nargs="*", type=int, default=seeds, help="beside the reference lists")
    flags.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS), help="none: distsolve alone")
    flags.add_argument(
        "--peers-from", type=Path, metavar="FILE", help="take their runs from these raw figures"
    )
    flags.add_argument("--repeats", type=int, default=3, help="fresh solves by distsolve")
    flags.add_argument("--cap", type=float, default=cap, help="seconds for each attempt by a peer")
    flags.add_argument("--time-limit", type=float, help="seconds for distsolve, if not the cap")
    return flags


class Entry(NamedTuple):
    shape: str
    title: str
    problem: Instance
    bracket: tuple[float, float] | None = None  # on the optimum

    def solve(self, log: Log, label: str, repeats: int, time_limit: float) -> Figures:
        """By distsolve. Wherever it stops, it must verify and agree with the bracket."""
        ours, _ = own_solve(self.problem, repeats, time_limit=time_limit, **SETTINGS.get(self.shape, {}))
        log.record(f"{label}, distsolve", ours)
        if ours["status"] == UNVERIFIED:
            log.fail(f"{label}: {UNVERIFIED}")
        if self.bracket is not None:
            least, most = self.bracket
            slack = BRACKET_ROUNDING * most
            if ours["objective"] < least - slack or ours["lower_bound"] > most + slack:
                log.fail(f"{label}: outside the bracket")
        return ours

    def peers(self, log: Log, args: Namespace, label: str, ours: Figures, cap: float) -> list[Figures]:
        """They must close the gap that `ours` was allowed."""
        if args.peers_from is None:
            recipes = [recipe for recipe in RECIPES[self.shape] if recipe.peer in args.peers]
            return attempts(log, label, self.problem, ours, recipes, cap)
        earlier = [
            run for run in json.loads(args.peers_from.read_text())["records"] if run.get("problem") == label
        ]
        for attempt in earlier:
            record_attempt(log, label, ours, attempt)
        return earlier


def entries(args: Namespace) -> Iterator[Entry]:
    for shape in args.problems:
        if shape in REFERENCE_LISTS:
            with if_there_is_data(f"`{shape}`"):
                yield _reference_list(shape)
        for seed in args.seeds:
            with if_there_is_data(title := f"`{shape}`, seed {seed}"):
                yield Entry(shape, title, draw(shape, seed))


def _reference_list(name: str) -> Entry:
    folder = shared_data() / "lists"
    rows = csv.DictReader((folder / "expected.csv").read_text().splitlines())
    (bracket,) = ((float(row["at_least"]), float(row["at_most"])) for row in rows if row["case"] == name)
    return Entry(name, f"`{name}`", load_instance(folder / name), bracket)
