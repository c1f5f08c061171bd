"""distsolve against the peers on hard shapes of list: the time if a search closes, and otherwise its gaps."""

import math
from argparse import Namespace

from bench import harness
from bench.harness import Log
from bench.projects.catalogue import HARD
from bench.projects.entries import Entry, entries, parser
from bench.projects.own import Figures, load_solver_and_verifier
from bench.projects.recipes import PACKAGES
from bench.projects.tables import against_fastest, own_columns

EARLY_SECONDS = 2.0  # about as long as an analyst waits for a first answer
EARLY = f"at {EARLY_SECONDS:g} s"

Row = dict[str, object]


def main() -> None:
    flags = parser(__doc__, HARD, seeds=[1], cap=10)
    args = harness.parse(flags, problems=["no-tolerance", "attack-tail-risk"], repeats=1, cap=EARLY_SECONDS)
    log = Log("projects.shapes", args, [PACKAGES[peer] for peer in args.peers])
    load_solver_and_verifier(curves=True)
    rows = [_rows(log, args, entry) for entry in entries(args)]
    if rows:
        log.table("Hard shapes", [time for time, _ in rows], f"A peer has {args.cap:g} s.")
    if gaps := [gap for _, gap in rows if gap]:
        log.table(
            f"Those that distsolve has not closed {EARLY}",
            gaps,
            "A gap is a plan's loss less its solver's bound, over that loss. The peers' is the narrowest "
            "of theirs. The best known plan is that of any run here, or of the reference list's bracket.",
        )
    log.close()


def _rows(log: Log, args: Namespace, entry: Entry) -> tuple[Row, Row | None]:
    """Its times, and if distsolve needs longer than the early stop, its gaps."""
    title, early_label, limit = entry.title, f"{entry.title} {EARLY}", args.time_limit or args.cap
    ours = early = entry.solve(log, early_label, args.repeats, EARLY_SECONDS)
    if early["status"] == "time_limit" and limit > EARLY_SECONDS:
        ours = entry.solve(log, title, 1, limit)
    theirs = entry.peers(log, args, title, ours, args.cap)
    timing = {"Shape": title} | own_columns(ours) | against_fastest(ours, theirs)
    if early["status"] == "optimal":
        return timing, None
    theirs_early = [run for run in theirs if run["counts"] and run["seconds"] <= EARLY_SECONDS]
    theirs_early = theirs_early or entry.peers(log, args, early_label, ours, EARLY_SECONDS)
    known = [run["objective"] for run in (early, ours, *theirs, *theirs_early)]
    best = min(*known, entry.bracket[1] if entry.bracket else math.inf)
    return timing, {
        "Shape": title,
        f"Our plan {EARLY}, over the best known": _percent(early["objective"] / best - 1),
        f"Our gap {EARLY}": _gap([early]),
        f"The peers' {EARLY}": _gap(theirs_early),
        f"Our gap at {limit:g} s": _gap([ours]),
        f"The peers' at {args.cap:g} s": _gap(theirs),
    }


def _gap(runs: list[Figures]) -> str | None:
    if planned := [run for run in runs if math.isfinite(run["objective"])]:
        return _percent(min(1 - max(run["lower_bound"], 0) / run["objective"] for run in planned))
    return "no plan" if runs else None


def _percent(fraction: float) -> str:
    return f"{max(fraction, 0):.3%}"


if __name__ == "__main__":
    main()
