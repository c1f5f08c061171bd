"""Write a function's LLVM with little in it for LLVM to undo.

A model is a tuple of dozens of arrays, which numba would keep in memory and copy whole at every mention.
"""

from collections import Counter
from typing import Any

from llvmlite import ir as llvm
from numba.core import ir
from numba.core.analysis import compute_cfg_from_blocks, compute_use_defs, must_use_alloca
from numba.core.lowering import Lower
from numba.np.arrayobj import load_item, store_item

from distsolve.numerics.lowering.arrays import Subscript, is_plain
from distsolve.numerics.lowering.builder import Builder, drop_unused_members
from distsolve.numerics.lowering.wrapper import wrapper_of


class Emitter(Lower):
    def setup_function(self, fndesc: Any) -> None:
        super().setup_function(fndesc)
        self.builder = Builder(self.entry_block)

    def post_lower(self) -> None:
        super().post_lower()
        drop_unused_members(self.function)

    def _find_singly_assigned_variable(self) -> None:
        """These get no place in memory: each is assigned once, in a block that comes before all its uses."""
        assigned = Counter(
            line.target.name for block in self.blocks.values() for line in block.find_insts(ir.Assign)
        )
        found, dominators = compute_use_defs(self.blocks), compute_cfg_from_blocks(self.blocks).dominators()
        home = {name: at for at, names in found.defmap.items() for name in names if assigned[name] == 1}
        used_early = {
            name
            for at, names in found.usemap.items()
            for name in names & home.keys()
            if not (home[name] < at and home[name] in dominators.get(at, ()))
        }
        self._singly_assigned_vars = home.keys() - used_early - must_use_alloca(self.blocks)
        self._blk_local_varmap: dict[str, llvm.Value] = {}

    def lower_getitem(self, resty: Any, expr: Any, value: ir.Var, index: ir.Var, signature: Any) -> Any:
        if not is_plain(self.typeof(value.name), self.typeof(index.name)):
            return super().lower_getitem(resty, expr, value, index, signature)
        found = self._subscript(value, index)
        item = found.view() if found.shape else load_item(self.context, self.builder, found.kind, found.start)
        return self.context.cast(self.builder, item, signature.return_type, resty)

    def lower_setitem(self, target: ir.Var, index: ir.Var, value: ir.Var, signature: Any) -> Any:
        plain = is_plain(self.typeof(target.name), self.typeof(index.name))
        if not plain or (found := self._subscript(target, index)).shape:
            return super().lower_setitem(target, index, value, signature)
        item = self._cast_var(value, found.kind.dtype)
        return store_item(self.context, self.builder, found.kind, item, found.start)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.library.add_ir_module(wrapper_of(self, release_gil))

    def _subscript(self, array: ir.Var, index: ir.Var) -> Subscript:
        typed = [(self.typeof(variable.name), self.loadvar(variable.name)) for variable in (array, index)]
        return Subscript(self.context, self.builder, *typed[0], *typed[1])
