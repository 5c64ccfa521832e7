"""A tree as arrays, the form in which every calculation uses it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from demovar._base.arrays import Array
from demovar._base.errors import DataError
from demovar._base.record import Record


@dataclass(frozen=True, eq=False, repr=False)
class FlatTree(Record):
    """A rooted tree with its nodes in preorder, so that node 0 is the root.

    Attributes
    ----------
    parent, length : array
        Each node's parent and the branch to it; -1 and 0 for the root.
    tips, names
        The node and the name of each tip.
    """

    parent: Array
    length: Array
    tips: Array
    names: list[str]

    def __post_init__(self) -> None:
        # Compiled loops trust these indices, and they may come from a saved file.
        nodes = np.arange(len(self.parent))
        ordered = self.parent[0] == -1 and ((self.parent >= 0) & (self.parent < nodes))[1:].all()
        sized = self.length.shape == nodes.shape and len(self.names) == len(self.tips)
        if not (ordered and sized and np.array_equal(np.sort(self.tips), leaves(self.parent))):
            raise DataError("The nodes do not form a tree.")

    def __repr__(self) -> str:
        return f"FlatTree with {len(self.tips):,} tips"

    @cached_property
    def depth(self) -> Array:
        """Each node's distance from the root."""
        depth = self.length.tolist()
        for node, above in enumerate(self.parent.tolist()[1:], 1):
            depth[node] += depth[above]
        return np.array(depth)

    def pruned(self, keep: Array) -> "FlatTree":
        """The tree of the tips at positions ``keep``, in that order, rooted at their common ancestor."""
        names = [self.names[i] for i in keep.tolist()]
        is_tip = np.zeros(len(self.parent), dtype=bool)
        is_tip[self.tips[keep]] = True
        used = totals(self.parent, is_tip) > 0
        stays = is_tip | (np.bincount(self.parent[1:][used[1:]], minlength=len(used)) > 1)
        if stays.all():
            return FlatTree(self.parent, self.length, self.tips[keep], names)
        parent, length, staying = self.parent.tolist(), self.length.tolist(), stays.tolist()
        for node in np.flatnonzero(used).tolist()[1:]:
            if not staying[above := parent[node]]:
                parent[node], length[node] = parent[above], length[node] + length[above]
        number = np.append(np.cumsum(stays) - 1, -1)
        lengths = np.array(length)[stays]
        lengths[0] = 0
        return FlatTree(number[np.array(parent)[stays]], lengths, number[self.tips[keep]], names)

    def divergences(self, tip: int) -> Array:
        """The depth at which each tip parted from the tip at position ``tip``."""
        path, node = [], int(self.tips[tip])
        while node >= 0:
            path.append(node)
            node = int(self.parent[node])
        # In preorder a clade is one run of nodes, so the ancestors' runs are nested.
        starts = np.array(path[::-1])
        entered = np.searchsorted(starts, self.tips, side="right")
        not_left = np.searchsorted(-(starts + self._sizes[starts]), -self.tips, side="left")
        return self.depth[starts[np.minimum(entered, not_left) - 1]]

    @cached_property
    def _sizes(self) -> Array:
        return totals(self.parent, np.ones(len(self.parent), dtype=int))


def leaves(parent: Array) -> Array:
    """The nodes without children."""
    return np.flatnonzero(np.bincount(parent[1:], minlength=len(parent)) == 0)


def totals(parent: Array, values: Array) -> Array:
    """The sum of whole-number ``values`` over each node's clade."""
    total, above = values.astype(int).tolist(), parent.tolist()
    for node in range(len(above) - 1, 0, -1):
        total[above[node]] += total[node]
    return np.array(total)


def grafen_lengths(parent: Array) -> Array:
    """Grafen's (1989) branch lengths: a node's height is (tips below − 1) / (all tips − 1)."""
    below = totals(parent, np.bincount(leaves(parent), minlength=len(parent)))
    return np.append(0.0, (below[parent[1:]] - below[1:]) / max(below[0] - 1, 1))
