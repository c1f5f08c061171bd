"""Branch and bound: divide the node with the least bound, and now and then dive for a plan."""

import heapq
import math
from itertools import count

from distsolve.methods.projects.bounding import Bounder
from distsolve.methods.projects.tree import Node

DIVE_SPLITS = 30  # once there is a plan, a dive gives up after this many


class Search:
    def __init__(self, bounder: Bounder, root: Node) -> None:
        self._bounder, self.root, self._numbers = bounder, root, count()
        nodes = root.descend()
        self.nodes, self.stuck = len(nodes), False
        self._leaves = sorted((node.bound, next(self._numbers), node) for node in nodes if not node.children)

    @property
    def lower_bound(self) -> float:
        return self._leaves[0][0]

    @property
    def over(self) -> bool:
        return self.stuck or self.lower_bound >= self._bounder.cutoff

    def advance(self, diving: bool) -> None:
        """Work on the weakest leaf. A dive goes on down through the weaker child each time."""
        bounder, node = self._bounder, heapq.heappop(self._leaves)[2]
        if node.split is None:  # it is the root, or was left at a halt or at a cutoff that has since risen
            bounder.bound(node)
            self.stuck = node.split is None and node.bound < bounder.cutoff and not bounder.halted()
            return self._keep(node)
        splits = 0
        while node.split is not None and node.bound < bounder.cutoff:
            node.children = [Node(node, holds, node.bound) for holds in (True, False)]
            for child in node.children:
                if not bounder.halted():
                    bounder.bound(child)
            self.nodes, splits = self.nodes + 2, splits + 1
            node, other = sorted(node.children, key=lambda child: child.bound)
            self._keep(other)
            if not diving or splits >= (math.inf if bounder.incumbent is None else DIVE_SPLITS):
                break
        self._keep(node)

    def _keep(self, node: Node) -> None:
        heapq.heappush(self._leaves, (node.bound, next(self._numbers), node))
