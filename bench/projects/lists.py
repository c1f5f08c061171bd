"""distsolve against the fastest peer, on lists of projects in ordinary shapes."""

from statistics import geometric_mean

from bench import harness
from bench.harness import Log, duration, times
from bench.projects.catalogue import LISTS
from bench.projects.entries import entries, parser
from bench.projects.own import Figures, load_solver_and_verifier
from bench.projects.recipes import PACKAGES
from bench.projects.tables import against_fastest, fastest, own_columns, speed_up

NOTICEABLE_SECONDS = 0.2  # nobody waits for a shorter solve, whatever a peer takes


def main() -> None:
    flags = parser(__doc__, LISTS, seeds=[1, 2], cap=20)
    args = harness.parse(flags, problems=["county"], seeds=[2], repeats=1)
    log = Log("projects.lists", args, [PACKAGES[peer] for peer in args.peers])
    load_solver_and_verifier()
    rows, contested = [], {}
    for entry in entries(args):
        ours = entry.solve(log, entry.title, args.repeats, args.time_limit or args.cap)
        theirs = entry.peers(log, args, entry.title, ours, args.cap)
        if ours["status"] != "optimal":
            log.fail(f"{entry.title}: {ours['status']}")
        elif theirs:
            contested[entry.title] = ours | {"speed_up": speed_up(ours, fastest(theirs))}
        rows.append({"List": entry.title} | own_columns(ours) | against_fastest(ours, theirs))
    if rows:
        log.table(
            "Lists of projects",
            rows,
            "distsolve's time is the whole `solve` call on a problem in memory (the median of up to "
            f"{args.repeats}). A peer's is its solver's own. {_summary(contested) if contested else ''}",
        )
    log.close()


def _summary(runs: dict[str, Figures]) -> str:
    def least(among: list[str]) -> str:
        title = min(among, key=lambda each: runs[each]["speed_up"])
        return f"{times(runs[title]['speed_up'])} ({title})"

    mean = geometric_mean(run["speed_up"] for run in runs.values())
    summary = f"On the {len(runs)} that distsolve closed, the speed-up is {times(mean)} in geometric mean"
    summary += f", and at least {least(list(runs))}."
    if slow := [title for title, run in runs.items() if run["seconds"] > NOTICEABLE_SECONDS]:
        summary += (
            f" Where distsolve takes over {duration(NOTICEABLE_SECONDS)}, it is at least {least(slow)}."
        )
    return summary + " A peer that was stopped counts as the time that it had."


if __name__ == "__main__":
    main()
