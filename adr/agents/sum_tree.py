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
        _find(self.nodes, fractions, found)
        return found


@kernel
def _set(nodes: Array, indices: Array, priorities: Array) -> None:
    for i in range(len(indices)):
        node = indices[i] + len(nodes) // 2
        nodes[node] = priorities[i]
        while node > 1:  # sums are recomputed, not adjusted, so rounding never accumulates
            node //= 2
            nodes[node] = nodes[2 * node] + nodes[2 * node + 1]


@kernel
def _find(nodes: Array, fractions: Array, found: Array) -> None:
    for i in range(len(fractions)):
        node, remaining = 1, fractions[i] * nodes[1]
        while node < len(nodes) // 2:
            node *= 2
            if remaining >= nodes[node] and nodes[node + 1] > 0.0:
                remaining -= nodes[node]
                node += 1
        found[i] = node - len(nodes) // 2
