"""Arrays and tuples are LLVM aggregates, which numba takes apart and puts together again at every call."""

from typing import Any

from llvmlite import ir

_MEMBERS = ir.InsertValue, ir.ExtractValue


class Builder(ir.IRBuilder):
    def extract_value(self, agg: Any, idx: Any, name: str = "") -> Any:
        """A member that this function put in is at hand already."""
        while isinstance(agg, ir.InsertValue) and isinstance(idx, int) and len(agg.indices) == 1:
            if agg.indices[0] == idx:
                return agg.value
            agg = agg.aggregate
        return super().extract_value(agg, idx, name)


def drop_unused_members(function: ir.Function) -> None:
    """LLVM would too, but only after each has been printed and parsed, with its whole type."""
    waiting = [
        line for block in function.blocks for line in block.instructions if not isinstance(line, _MEMBERS)
    ]
    used = set(map(id, waiting))
    while waiting:
        line = waiting.pop()
        for operand in [value for value, _ in line.incomings] if line.opname == "phi" else line.operands:
            if isinstance(operand, _MEMBERS) and id(operand) not in used:
                used.add(id(operand))
                waiting.append(operand)
    for block in function.blocks:
        block.instructions = [line for line in block.instructions if id(line) in used]
