"""Branch and bound: divide the leaf with the least bound, and now and then dive for a plan."""

import heapq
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
        self._diver: Node | None = None  # a leaf that is kept apart from the others, to be divided next
        self._breath = 0  # the splits that the dive has left

    @property
    def lower_bound(self) -> float:
        return min(self._leaves[0][0], self._diver.bound) if self._diver else self._leaves[0][0]

    @property
    def over(self) -> bool:
        return self.stuck or self.lower_bound >= self._bounder.cutoff

    def dive(self) -> None:
        """From the next leaf, go on down through the weaker child each time."""
        self._breath = self._breath if self._diver else DIVE_SPLITS

    def advance(self) -> None:
        bounder, node, self._diver = self._bounder, self._diver or heapq.heappop(self._leaves)[2], None
        if node.split is None:  # it is the root, or was left at a halt or at a cutoff that has since risen
            bounder.bound(node)
            self.stuck = node.split is None and node.bound < bounder.cutoff and not bounder.halted()
            return self._keep(node)
        node.children = [Node(node, holds, node.bound) for holds in (True, False)]
        for child in node.children:
            if not bounder.halted():
                bounder.bound(child)
        weaker, stronger = sorted(node.children, key=lambda child: child.bound)
        self._keep(stronger)
        self.nodes, self._breath = self.nodes + 2, self._breath - 1
        if weaker.bound < bounder.cutoff and (self._breath > 0 or bounder.incumbent is None):
            self._diver = weaker
        else:
            self._keep(weaker)
            self._breath = 0

    def _keep(self, node: Node) -> None:
        heapq.heappush(self._leaves, (node.bound, next(self._numbers), node))
