"""Index and slice contiguous arrays in a few instructions, where numba's general way takes dozens.

Slices are Python's. An index counts from the end only if it is a constant, which spares each load a test.
"""

from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils

_intp = cgutils.intp_t


def is_contiguous(kind: Any) -> bool:
    return isinstance(kind, types.Array) and kind.layout == "C" and kind.ndim > 0


def members_of(kind: Any) -> list[Any]:
    """The types in a tuple, and none for anything else."""
    return list(cast(Any, kind)) if isinstance(kind, types.BaseTuple) else []


def is_plain(kind: Any, index_kind: Any) -> bool:
    """Whether the index is whole numbers, of which the last may be a slice with no step."""
    *first, last = members_of(index_kind) or [index_kind]
    whole = first if isinstance(last, types.SliceType) and not last.has_step else [*first, last]
    return is_contiguous(kind) and all(isinstance(part, types.Integer) for part in whole)


def array_at(context: Any, builder: Any, kind: Any, start: ir.Value, shape: list[ir.Value]) -> ir.Value:
    """A contiguous array that owns nothing."""
    itemsize = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    strides, items = [_intp(itemsize)], shape[-1]
    for length in reversed(shape[:-1]):
        strides, items = [builder.mul(items, _intp(itemsize)), *strides], builder.mul(items, length)
    members = {
        "nitems": items,
        "itemsize": _intp(itemsize),
        "data": start,
        "shape": cgutils.pack_array(builder, shape),
        "strides": cgutils.pack_array(builder, strides),
    }
    model = context.data_model_manager[kind]
    array = model.get_value_type()(None)
    for name, member in members.items():
        array = builder.insert_value(array, member, model.get_field_position(name))
    return array


class Subscript:
    """Where a plain index leads, and the shape of what lies there."""

    def __init__(
        self, context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any
    ) -> None:
        self._context, self._builder, self.kind = context, builder, kind
        model = context.data_model_manager[kind]
        lengths = cgutils.unpack_tuple(builder, model.get(builder, array, "shape"))
        parts = [(index_kind, index)]
        if kinds := members_of(index_kind):
            parts = list(zip(kinds, cgutils.unpack_tuple(builder, index, len(kinds)), strict=True))
        self.shape, offset = [], None
        for length, (part_kind, part) in zip(lengths, parts, strict=False):
            if isinstance(part_kind, types.Integer):
                first = self._position(part_kind, part, length)
            else:
                first, stop = (self._bound(builder.extract_value(part, end), length) for end in (0, 1))
                self.shape.append(self._extreme("smax", builder.sub(stop, first), _intp(0)))
            offset = first if offset is None else builder.add(builder.mul(offset, length), first)
        for length in lengths[len(parts) :]:
            offset = builder.mul(offset, length)
            self.shape.append(length)
        self.start = builder.gep(model.get(builder, array, "data"), [offset])

    def view(self) -> ir.Value:
        kind = self.kind.copy(ndim=len(self.shape))
        return array_at(self._context, self._builder, kind, self.start, self.shape)

    def _position(self, kind: Any, index: ir.Value, length: ir.Value) -> ir.Value:
        position = self._context.cast(self._builder, index, kind, types.intp)
        if isinstance(index, ir.Constant) and index.constant < 0:
            position = self._builder.add(position, length)
        if self._context.enable_boundscheck:
            cgutils.do_boundscheck(self._context, self._builder, position, length)
        return position

    def _bound(self, bound: ir.Value, length: ir.Value) -> ir.Value:
        from_end = self._extreme("smax", self._builder.add(bound, length), _intp(0))
        is_negative = self._builder.icmp_signed("<", bound, _intp(0))
        return self._builder.select(is_negative, from_end, self._extreme("smin", bound, length))

    def _extreme(self, name: str, first: ir.Value, second: ir.Value) -> ir.Value:
        function = self._builder.module.declare_intrinsic(
            f"llvm.{name}", [_intp], ir.FunctionType(_intp, [_intp] * 2)
        )
        return self._builder.call(function, [first, second])
