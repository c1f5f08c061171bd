"""Merge choices that are alike into one with whole numbers, or a search would try each order of them."""

import numpy as np

from distsolve.highs.programme import Programme, Vector


class Symmetry:
    """The programme's first rows each take one of a run of binaries, and those are its first columns."""

    def __init__(self, programme: Programme, choices: int) -> None:
        starts, others = programme.matrix.indptr[: choices + 1], programme.matrix[choices:].tocsc()
        others.sort_indices()
        kinds: dict[tuple[bytes, ...], list[int]] = {}
        for choice in range(choices):
            first, last = starts[choice : choice + 2]
            entries = slice(others.indptr[first], others.indptr[last])
            sizes = np.diff(others.indptr[first : last + 1])
            parts = programme.cost[first:last], sizes, others.indices[entries], others.data[entries]
            kinds.setdefault(tuple(part.tobytes() for part in parts), []).append(choice)
        self._orbits = [
            (np.array(copies), starts[copies, None] + np.arange(starts[copies[0] + 1] - starts[copies[0]]))
            for copies in kinds.values()
            if len(copies) > 1
        ]

    def merged(self, programme: Programme) -> Programme:
        """The first of each kind stands for all, and the others are held at zero."""
        upper, least, most = programme.upper.copy(), programme.least.copy(), programme.most.copy()
        for rows, columns in self._orbits:
            upper[columns] = least[rows] = most[rows] = 0.0
            upper[columns[0]] = least[rows[0]] = most[rows[0]] = len(rows)
        return programme._replace(upper=upper, least=least, most=most)

    def counted(self, x: Vector) -> Vector:
        x = x.copy()
        for _, columns in self._orbits:
            counts = x[columns].sum(axis=0)
            x[columns], x[columns[0]] = 0.0, counts
        return x

    def shared_out(self, x: Vector) -> Vector:
        """The reverse."""
        x = x.copy()
        for rows, columns in self._orbits:
            taken = np.repeat(np.arange(columns.shape[1]), x[columns[0]].round().astype(int))
            x[columns] = 0.0
            x[columns[np.arange(len(rows)), taken]] = 1.0
        return x
