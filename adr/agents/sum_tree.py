"""A sum tree: setting and sampling a priority both take logarithmic time."""

import numpy as np

from adr.dynamics.jit import Array, kernel


class SumTree:
    def __init__(self, capacity: int) -> None:
        width = 1 << max(capacity - 1, 1).bit_length()
        self.nodes = np.zeros(2 * width)  # node 1 is the root, and node n has the children 2n and 2n + 1
        self.leaves = self.nodes[width:]

    def set(self, indices: Array, priorities: Array) -> None:
        _set(self.nodes, indices, priorities)

    def find(self, fractions: Array) -> Array:
        """The leaves at these fractions of the total priority."""
        found = np.empty(len(fractions), dtype=np.int64)
        _find(self.nodes, fractions * self.nodes[1], found)
        return found


@kernel
def _set(nodes: Array, indices: Array, priorities: Array) -> None:
    """A level at a time, so that the processor fetches many nodes at once."""
    width, level = len(nodes) // 2, 1
    for i in range(len(indices)):
        nodes[indices[i] + width] = priorities[i]
    while width >> level:
        for i in range(len(indices)):  # sums are recomputed, not adjusted, so rounding never accumulates
            node = np.uint64((indices[i] + width) >> level)
            nodes[node] = nodes[node + node] + nodes[node + node + np.uint64(1)]
        level += 1


@kernel
def _find(nodes: Array, remaining: Array, found: Array) -> None:
    width, reached = len(nodes) // 2, 1
    for i in range(len(found)):
        found[i] = 1
    while reached < width:
        for i in range(len(found)):
            left, right = nodes[np.uint64(2 * found[i])], nodes[np.uint64(2 * found[i] + 1)]
            passes = (remaining[i] >= left) & (right > 0.0)  # a branch here would be mispredicted half the time
            remaining[i] -= left * passes
            found[i] += found[i] + passes
        reached *= 2
    for i in range(len(found)):
        found[i] -= width
