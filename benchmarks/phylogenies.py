"""Simulated trees and traits, and dense covariance matrices. None of it uses the code that it checks."""

import numpy as np

from demovar.io.flat_tree import FlatTree


def from_children(children: dict[int, list[int]], length: dict[int, float], root: int) -> FlatTree:
    """Number the nodes in preorder. Tip k is named sp_k, and the tips are listed in that order."""
    order, parent, waiting = [], [], [(root, -1)]
    while waiting:
        node, above = waiting.pop()
        waiting += [(child, len(order)) for child in children.get(node, ())]
        order.append(node)
        parent.append(above)
    tips = sorted((node, i) for i, node in enumerate(order) if node not in children)
    lengths = np.array([0.0, *(length[node] for node in order[1:])])
    return FlatTree(np.array(parent), lengths, np.array([i for _, i in tips]), [f"sp_{node}" for node, _ in tips])


def random_tree(n: int, rng: np.random.Generator, *, ragged: bool = False) -> FlatTree:
    """A pure-birth tree of height 1; if ``ragged``, with polytomies, inner branches of 0 and uneven tips."""
    living, children, height, now = list(range(n)), {}, dict.fromkeys(range(n), 0.0), 0.0
    while len(living) > 1:
        now += rng.exponential() / len(living)
        node, joined = len(height), []
        for _ in range(min(rng.choice([2, 2, 3, 5]), len(living)) if ragged else 2):
            i = int(rng.random() * len(living))
            living[i], living[-1] = living[-1], living[i]
            joined.append(living.pop())
        children[node], height[node] = joined, now
        living.append(node)
    length = {child: (height[node] - height[child]) / now for node in children for child in children[node]}
    if ragged:
        length = {k: v * rng.uniform(0.2, 3) * (k < n or rng.random() > 0.2) for k, v in length.items()}
    return from_children(children, length, living[0])


def newick(tree: FlatTree) -> str:
    """The tree as text."""
    names, below = dict(zip(tree.tips.tolist(), tree.names, strict=True)), [[] for _ in tree.parent]
    for node in range(len(below) - 1, 0, -1):
        word = names.get(node) or f"({','.join(reversed(below[node]))})"
        below[tree.parent[node]].append(f"{word}:{float(tree.length[node])!r}")
        below[node] = []
    return f"({','.join(reversed(below[0]))});"


def evolve(tree: FlatTree, rng: np.random.Generator, *, pagel_lambda: float = 1.0, alpha: float = 0.0) -> np.ndarray:
    """A trait that wanders down the branches at rate 1, pulled back to 0 by ``alpha``."""
    value = np.zeros(len(tree.parent))
    variance = -np.expm1(-2 * alpha * tree.length) / (2 * alpha) if alpha else tree.length
    steps, kept = rng.normal(0, np.sqrt(variance)), np.exp(-alpha * tree.length)
    for node in range(1, len(value)):
        value[node] = kept[node] * value[tree.parent[node]] + steps[node]
    own = rng.normal(0, np.sqrt((1 - pagel_lambda) * tree.depth[tree.tips]))
    return np.sqrt(pagel_lambda) * value[tree.tips] + own


def dense(tree: FlatTree, *, pagel_lambda: float = 1.0, alpha: float = 0.0) -> np.ndarray:
    """The n × n covariance, from the branches that each pair of tips shares."""
    on_path = np.eye(len(tree.parent))
    for node in range(1, len(on_path)):
        on_path[node] += on_path[tree.parent[node]]
    shared = (on_path[tree.tips] * tree.length) @ on_path[tree.tips].T
    depth = np.diag(shared)
    if alpha:
        return np.exp(-alpha * (depth + depth[:, None] - 2 * shared)) * -np.expm1(-2 * alpha * shared) / (2 * alpha)
    return pagel_lambda * shared + (1 - pagel_lambda) * np.diag(depth)
