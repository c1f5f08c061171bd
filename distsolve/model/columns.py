"""Columns between NumPy and Arrow, through their buffers: `pa.array` would import pandas."""

import numpy as np
import pyarrow as pa

from distsolve.model.arrays import Floats, Offsets, owners


def to_arrow(values: np.ndarray, blank: np.ndarray | None = None) -> pa.Array:
    """Numbers as an Arrow array, null where `blank`."""
    values = np.ascontiguousarray(values)
    valid = None
    if blank is not None and blank.any():
        valid = pa.py_buffer(np.packbits(~blank, bitorder="little"))
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [valid, pa.py_buffer(values)]
    )


def to_floats(column: pa.Array | pa.ChunkedArray, blank: float = np.nan) -> Floats:
    """A numeric column as NumPy floats, with `blank` for nulls."""
    if not len(column):
        return np.zeros(0)
    if column.type != pa.float64():
        column = column.cast(pa.float64(), safe=False)
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    valid, data = column.buffers()
    rows = slice(column.offset, column.offset + len(column))
    values = np.frombuffer(data, np.float64, rows.stop)[rows]
    if column.null_count:
        values = np.where(
            np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[rows], values, blank
        )
    return values


def repeat_names(names: pa.Array, offsets: Offsets) -> pa.Array:
    """The name of each row's group."""
    return names.take(to_arrow(owners(offsets)))


def table_of(columns: dict[str, pa.Array | np.ndarray]) -> pa.Table:
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns.values()]
    return pa.Table.from_arrays(arrays, names=list(columns))
