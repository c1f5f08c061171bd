"""The function through which Python calls a kernel. It reads tuples and arrays where they lie.

numba's dispatcher has matched every argument's type by then, so checking each array again only costs time.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.callwrapper import PyCallWrapper
from numba.core.pythonapi import NativeValue, PythonAPI

from distsolve.numerics.lowering.arrays import array_at, is_contiguous, members_of
from distsolve.numerics.lowering.builder import Builder, drop_unused_members

# In words. After the object's header NumPy keeps an array's address, its dimensions' count, and its shape.
_DATA = object.__basicsize__ // tuple.__itemsize__
_SHAPE = _DATA + 2
_FIRST_ITEM = tuple.__basicsize__ // tuple.__itemsize__


def wrapper_of(emitter: Any, release_gil: bool) -> ir.Module:
    context, described = emitter.context, emitter.fndesc
    module = context.create_module("wrapper")
    kernel = ir.Function(module, emitter.function.ftype, described.llvm_func_name)
    wrapper = _Wrapper(context, module, kernel, described, emitter.env, emitter.call_helper, release_gil)
    drop_unused_members(wrapper.build()[0])
    return module


class _Wrapper(PyCallWrapper):
    def build_wrapper(self, _api: Any, builder: Any, *arguments: Any) -> None:
        builder = Builder(builder.block)
        super().build_wrapper(_Unboxing(self.context, builder), builder, *arguments)


class _Unboxing(PythonAPI):
    def to_native_value(self, typ: Any, obj: Any) -> NativeValue:
        builder = self.builder
        if is_contiguous(typ):
            start = self._word(obj, _DATA, self.context.get_data_type(typ.dtype).as_pointer())
            lengths = self._word(obj, _SHAPE, cgutils.voidptr_t)
            shape = [self._word(lengths, axis, cgutils.intp_t) for axis in range(typ.ndim)]
            return NativeValue(array_at(self.context, builder, typ, start, shape))
        if not (kinds := members_of(typ)):
            return super().to_native_value(typ, obj)
        items = [
            self.to_native_value(kind, self._word(obj, _FIRST_ITEM + k, self.pyobj))
            for k, kind in enumerate(kinds)
        ]
        failed = cgutils.false_bit
        for item in items:
            failed = failed if item.is_error is cgutils.false_bit else builder.or_(failed, item.is_error)
        return NativeValue(self.context.make_tuple(builder, typ, [item.value for item in items]), failed)

    def _word(self, address: ir.Value, index: int, kind: ir.Type) -> ir.Value:
        words = self.builder.bitcast(address, kind.as_pointer())
        return self.builder.load(self.builder.gep(words, [cgutils.intp_t(index)]))
