"""What every benchmark shares: its flags, its Markdown, and the file of raw figures."""

import argparse
import json
import os
import platform
import shlex
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

ROOT = Path(__file__).parent.parent


def parser(description: str | None) -> argparse.ArgumentParser:
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--quick", action="store_true", help="tiny sizes, to show that the benchmark runs")
    flags.add_argument("--out", type=Path, default=ROOT / "out/bench", help="the folder for raw figures")
    return flags


def parse(flags: argparse.ArgumentParser, **quick: Any) -> argparse.Namespace:
    """--quick only changes the defaults, so every other flag still works beside it."""
    if flags.parse_args().quick:
        flags.set_defaults(**quick)
    return flags.parse_args()


class Log:
    """Tables go to standard output, progress to standard error, and each record to disk at once."""

    def __init__(self, name: str, args: argparse.Namespace, packages: Sequence[str] = ()) -> None:
        command = shlex.join(["python", "-m", f"bench.{name}", *sys.argv[1:]])
        versions = {"Python": platform.python_version()}
        versions |= {each: version(each) for each in ("distsolve", "numba", "numpy", "pyarrow", *packages)}
        self._about = {"command": command, "machine": machine(), "versions": versions}
        self._records: list[dict[str, Any]] = []
        self._failures: list[str] = []
        args.out.mkdir(parents=True, exist_ok=True)
        self._path = args.out / f"{name}-{datetime.now():%Y%m%d-%H%M%S}.json"
        listed = ", ".join(f"{package} {number}" for package, number in versions.items())
        print(f"`{command}` on {self._about['machine']}. {listed}.\n", flush=True)
        if args.quick:
            print("Quick mode: the sizes are too small for the figures to mean anything.\n")

    def record(self, label: str, figures: Mapping[str, Any]) -> None:
        self._records.append({"label": label, **figures})
        staged = self._path.with_suffix(".partial")
        staged.write_text(json.dumps(self._about | {"records": self._records}, indent=1))
        staged.replace(self._path)
        print(f"measured {label}", file=sys.stderr, flush=True)

    def record_solve(self, label: str, figures: Mapping[str, Any]) -> None:
        """Record one of distsolve's own solves, whose time means nothing unless it is optimal."""
        self.record(label, figures)
        if figures["status"] != "optimal":
            self.fail(f"{label}: {figures['status']}")

    def fail(self, cause: str) -> None:
        self._failures.append(cause)

    def table(self, title: str, rows: Sequence[Mapping[str, object]], note: str = "") -> None:
        """The first row's keys are the header."""
        header = list(rows[0])
        lines = [header, ["---"] * len(header), *([_cell(row.get(key)) for key in header] for row in rows)]
        print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), sep="\n")
        print(f"\n{note}\n" if note else "", flush=True)

    def close(self) -> None:
        print(f"raw figures: {self._path}", file=sys.stderr)
        if self._failures:
            sys.exit("FAILED: " + "; ".join(self._failures))


def _cell(content: object) -> str:
    if content is None:
        return ""
    return f"{content:,}" if isinstance(content, int) else str(content)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def machine() -> str:
    processor = platform.processor() or "unknown processor"
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith("model name")).partition(":")[2].strip()
    memory = psutil.virtual_memory().total / 2**30
    return f"{processor}, {cores()} cores, {memory:.0f} GiB, {platform.system()} {platform.machine()}"


def rounded(number: float) -> str:
    """Three significant digits, or all of the whole ones, with no exponent."""
    if number >= 99.95:
        return f"{number:,.0f}"
    exponent = int(f"{number:.2e}".partition("e")[2])
    return f"{number:.{2 - exponent}f}"


def duration(seconds: float) -> str:
    return f"{rounded(seconds)} s" if seconds >= 0.9995 else f"{rounded(seconds * 1e3)} ms"


def times(ratio: float) -> str:
    return f"{rounded(ratio)}x"


def memory(size: float) -> str:
    unit, name = next(pair for pair in ((1e9, "GB"), (1e6, "MB"), (1e3, "kB")) if max(size, 1e3) >= pair[0])
    return f"{rounded(size / unit)} {name}"


def span(counts: Iterable[int]) -> str:
    ordered = sorted(counts)
    return f"{ordered[0]}" if ordered[0] == ordered[-1] else f"{ordered[0]} to {ordered[-1]}"
