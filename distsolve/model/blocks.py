"""Going through a problem's cities a run at a time, and joining runs together again."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

from distsolve.model.arrays import Coverage, Floats, Offsets, offsets_of
from distsolve.model.columns import join
from distsolve.model.curves import ALL_BLANKS, Curves
from distsolve.model.problem import CityBlock, CitySource
from distsolve.model.projects import Projects
from distsolve.model.threats import Against, Exposures

Ragged = TypeVar("Ragged", Against, Exposures, Projects)

RUN_ASSETS = 2**17  # few enough that a run's columns stay in the processor's cache


def city_runs(asset_offsets: Offsets, start: int = 0, stop: int | None = None) -> list[range]:
    """Cities start:stop in runs of about RUN_ASSETS assets, cut at the same places whatever the range."""
    stop = len(asset_offsets) - 1 if stop is None else stop
    cuts = np.flatnonzero(np.diff(asset_offsets[start:stop] // RUN_ASSETS)) + start + 1
    return [range(first, last) for first, last in pairwise([start, *cuts.tolist(), stop])]


def stream_blocks(source: CitySource) -> Iterator[tuple[range, CityBlock]]:
    for run in city_runs(source.asset_offsets):
        yield run, source.load(run.start, run.stop)


def join_blocks(blocks: Iterable[CityBlock], asset_offsets: Offsets, option_offsets: Offsets) -> CityBlock:
    """One block with these offsets. Blocks are copied in as they come, so they need not all be in memory."""
    asset_offsets, option_offsets = asset_offsets - asset_offsets[0], option_offsets - option_offsets[0]
    value, covered = np.empty(asset_offsets[-1]), np.zeros(asset_offsets[-1] + 1, np.int64)
    asset_curves, option_curves = _CurveRows(int(asset_offsets[-1])), _CurveRows(int(option_offsets[-1]))
    city_names, asset_names, option_names, covering = [], [], [], []
    asset_against, option_against, exposures, projects = [], [], [], []
    for block in blocks:
        first, last = asset_curves.filled, asset_curves.filled + len(block.value)
        value[first:last] = block.value
        np.add(block.coverage.offsets[1:], covered[first], out=covered[first + 1 : last + 1])
        covering.append(block.coverage.options)
        asset_curves.append(block.asset_curves)
        option_curves.append(block.option_curves)
        city_names.append(block.city_names)
        asset_names.append(block.asset_names)
        option_names.append(block.option_names)
        asset_against.append((block.asset_against, len(block.value)))
        option_against.append((block.option_against, len(block.option_names)))
        exposures.append((block.exposures, len(block.city_names)))
        projects.append((block.projects, len(block.city_names)))
    return CityBlock(
        join(city_names),
        asset_offsets,
        join(asset_names),
        value,
        Curves(asset_curves.size, **asset_curves.columns),
        Coverage(covered, np.concatenate(covering)),
        option_offsets,
        join(option_names),
        Curves(option_curves.size, **option_curves.columns),
        _joined(asset_against, Against.attack_only),
        _joined(option_against, Against.attack_only),
        _joined(exposures, Exposures.empty),
        _joined(projects, Projects.empty),
    )


def _joined(parts: list[tuple[Ragged | None, int]], blank: Callable[[int], Ragged]) -> Ragged | None:
    """Parts and their sizes, end to end. `blank` stands in for a part that is None, unless all are."""
    if all(part is None for part, _ in parts):
        return None
    return _end_to_end([part or blank(size) for part, size in parts])


def _end_to_end(parts: list[Any]) -> Any:
    """Arrays, or ragged rows whose every field but `offsets` is again one of these."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)
    if isinstance(parts[0], pa.Array):
        return join(parts)
    names = [field.name for field in fields(parts[0]) if field.name != "offsets"]
    columns = {name: _end_to_end([getattr(part, name) for part in parts]) for name in names}
    offsets = offsets_of(np.concatenate([np.diff(part.offsets) for part in parts]))
    return replace(parts[0], offsets=offsets, **columns)


class _CurveRows:
    """Curve columns being filled. Each is allocated when the first block has it."""

    def __init__(self, size: int) -> None:
        self.size, self.filled = size, 0
        self.columns: dict[str, Floats] = {}

    def append(self, curves: Curves) -> None:
        for name, blank in ALL_BLANKS.items():
            if name not in self.columns and getattr(curves, name) is not None:
                self.columns[name] = np.empty(self.size)
                self.columns[name][: self.filled] = blank
            if name in self.columns:
                self.columns[name][self.filled : self.filled + curves.size] = curves.column(name)
        self.filled += curves.size
