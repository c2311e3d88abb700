"""A wide layer's backward products, without the rows and columns of the gradient that are wholly zero.

A unit that no sample of the batch switched on leaves a zero column: a fifth to a half of a 256-wide ReLU layer's do.
A minimum over critics, or PPO's clip, leaves zero rows.
"""

import numpy as np

from adr.dynamics.jit import Array, blas_helper, helper

WIDE = 192  # in a narrower layer, picking the entries costs more than it saves


@blas_helper
def _live(gradient: Array) -> tuple[Array, Array]:
    """A NaN counts as live, so that divergence shows."""
    by_row, by_column = np.zeros(len(gradient), np.int32), np.zeros(gradient.shape[1], np.int32)
    for row in range(len(by_row)):
        line, found = gradient[row], np.int32(0)
        for i in range(len(line)):
            live = np.int32(line[i] != 0)
            by_column[i] |= live
            found = np.int32(found | live)
        by_row[row] = found
    return np.flatnonzero(by_row).astype(np.uint32), np.flatnonzero(by_column).astype(np.uint32)


@helper
def _gather(source: Array, places: Array, target: Array) -> None:
    for i in range(len(places)):
        target[i] = source[places[i]]


@helper
def _scatter(source: Array, places: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = 0
    for i in range(len(places)):
        target[places[i]] = source[i]


@helper
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@blas_helper
def wide_backward(inputs: Array, matrix: Array, gradient: Array, matrix_gradient: Array) -> Array:
    """gradient @ matrix.T. Unless it is empty, `matrix_gradient` receives inputs.T @ gradient, flattened."""
    rows, columns = _live(gradient)
    (size, width), whole = matrix.shape, len(rows) == len(gradient)
    core, narrow = np.empty((len(rows), len(columns)), np.float32), np.empty((size, len(columns)), np.float32)
    for index, row in enumerate(rows):
        _gather(gradient[row], columns, core[index])
    if len(matrix_gradient):
        np.dot((inputs if whole else inputs[rows]).T, core, narrow)
        for i in range(size):
            _scatter(narrow[i], columns, matrix_gradient[i * width : (i + 1) * width])
    for i in range(size):
        _gather(matrix[i], columns, narrow[i])
    product = np.dot(core, narrow.T)
    if whole:
        return product
    result = np.zeros((len(gradient), size), np.float32)
    for index, row in enumerate(rows):
        _copy(product[index], result[row])
    return result
