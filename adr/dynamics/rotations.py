"""Vectors and scalar-last Hamilton quaternions, as tuples."""

from typing import Any

import numpy as np

from adr.dynamics.jit import Array, helper, select

Scalar = Any
Vector = Any
Quaternion = Any


@helper
def vector_at(row: Array, start: int) -> Vector:
    return row[start], row[start + 1], row[start + 2]


@helper
def unit_axis(axis: int) -> Vector:
    """Return the unit vector of an axis, or zero for an index that is no axis."""
    return 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)


@helper
def quaternion_at(row: Array, start: int) -> Quaternion:
    return row[start], row[start + 1], row[start + 2], row[start + 3]


@helper
def put(row: Array, start: int, values: Any) -> None:
    for offset in range(len(values)):
        row[start + offset] = values[offset]


@helper
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@helper
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@helper
def scale(a: Vector, factor: Scalar) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@helper
def dot(a: Vector, b: Vector) -> Scalar:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def norm(a: Vector) -> Scalar:
    return np.sqrt(dot(a, a))


@helper
def direction_of(a: Vector) -> Vector:
    return scale(a, 1.0 / np.maximum(norm(a), 1e-30))


@helper
def norm1(a: Vector) -> Scalar:
    return abs(a[0]) + abs(a[1]) + abs(a[2])


@helper
def angle_between(a: Vector, b: Vector) -> Scalar:
    return np.arctan2(norm(cross(a, b)), dot(a, b))


@helper
def transform(row: Array, start: int, v: Vector) -> Vector:
    """Return the row-major 3x3 matrix at `row[start:]` times v."""
    return dot(vector_at(row, start), v), dot(vector_at(row, start + 3), v), dot(vector_at(row, start + 6), v)


@helper
def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    v = add(add(scale(b, a[3]), scale(a, b[3])), cross(a, b))
    return v[0], v[1], v[2], a[3] * b[3] - dot(a, b)


@helper
def conjugate(q: Quaternion) -> Quaternion:
    return -q[0], -q[1], -q[2], q[3]


@helper
def scale_quaternion(q: Quaternion, factor: Scalar) -> Quaternion:
    return q[0] * factor, q[1] * factor, q[2] * factor, q[3] * factor


@helper
def normalise(q: Quaternion) -> Quaternion:
    return scale_quaternion(q, 1.0 / np.sqrt(dot(q, q) + q[3] * q[3]))


@helper
def shortest(q: Quaternion) -> Quaternion:
    """Return the same rotation with a scalar part that is not negative."""
    return scale_quaternion(q, select(q[3] < 0.0, -1.0, 1.0))


@helper
def quaternion_rate(q: Quaternion, rate: Vector) -> Quaternion:
    v = scale(add(scale(rate, q[3]), cross(q, rate)), 0.5)
    return v[0], v[1], v[2], -0.5 * dot(q, rate)


@helper
def rotate(q: Quaternion, v: Vector) -> Vector:
    """Return the body-frame vector v in the reference frame."""
    twice = scale(cross(q, v), 2.0)
    return add(add(v, scale(twice, q[3])), cross(q, twice))


@helper
def rotate_back(q: Quaternion, v: Vector) -> Vector:
    return rotate(conjugate(q), v)


@helper
def angle(q: Quaternion) -> Scalar:
    """Return 2·acos(q₄) in [0, 2π], in a form that stays accurate near zero."""
    return 2.0 * np.arctan2(norm(q), q[3])


@helper
def from_rotation_vector(v: Vector) -> Quaternion:
    size = np.maximum(norm(v), 1e-30)
    axis = scale(v, np.sin(0.5 * size) / size)
    return axis[0], axis[1], axis[2], np.cos(0.5 * size)


@helper
def to_rotation_vector(q: Quaternion) -> Vector:
    return scale(q, angle(q) / np.maximum(norm(q), 1e-30))


@helper
def to_mrp(q: Quaternion) -> Vector:
    return scale(q, 1.0 / np.maximum(1.0 + q[3], 1e-6))


@helper
def to_matrix(q: Quaternion) -> Any:
    """Return the body-to-reference rotation matrix, row-major."""
    x, y, z, w = q[0], q[1], q[2], q[3]
    return (
        1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w),
        2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w),
        2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y),
    )  # fmt: skip


@helper
def _larger(a: Any, b: Any) -> Any:
    first = a[4] > b[4]
    return (
        select(first, a[0], b[0]), select(first, a[1], b[1]), select(first, a[2], b[2]),
        select(first, a[3], b[3]), select(first, a[4], b[4]),
    )  # fmt: skip


@helper
def from_matrix(m: Any) -> Quaternion:
    """Return the quaternion by Shepperd's method, which normalises the best conditioned of four multiples of it."""
    x, y = 1.0 + m[0] - m[4] - m[8], 1.0 - m[0] + m[4] - m[8]
    z, w = 1.0 - m[0] - m[4] + m[8], 1.0 + m[0] + m[4] + m[8]
    xy, xz, yz = m[1] + m[3], m[2] + m[6], m[5] + m[7]
    xw, yw, zw = m[7] - m[5], m[2] - m[6], m[3] - m[1]
    left, right = _larger((x, xy, xz, xw, x), (xy, y, yz, yw, y)), _larger((xz, yz, z, zw, z), (xw, yw, zw, w, w))
    return shortest(normalise(_larger(left, right)))


@helper
def to_euler(q: Quaternion) -> Vector:
    """Return the roll, pitch and yaw of the Z-Y-X sequence."""
    m = to_matrix(q)
    return np.arctan2(m[7], m[8]), np.arctan2(-m[6], np.sqrt(m[7] * m[7] + m[8] * m[8])), np.arctan2(m[3], m[0])


@helper
def from_euler(angles: Vector) -> Quaternion:
    roll = (np.sin(0.5 * angles[0]), 0.0, 0.0, np.cos(0.5 * angles[0]))
    pitch = (0.0, np.sin(0.5 * angles[1]), 0.0, np.cos(0.5 * angles[1]))
    yaw = (0.0, 0.0, np.sin(0.5 * angles[2]), np.cos(0.5 * angles[2]))
    return multiply(yaw, multiply(pitch, roll))


@helper
def slerp(start: Quaternion, end: Quaternion, fraction: Scalar) -> Quaternion:
    """Return start·(start*·end)^fraction. No sign is flipped, so nested paths stay continuous."""
    turn = to_rotation_vector(multiply(conjugate(start), end))
    return multiply(start, from_rotation_vector(scale(turn, fraction)))


@helper
def clip(value: Scalar, low: Scalar, high: Scalar) -> Scalar:
    return np.minimum(np.maximum(value, low), high)


@helper
def entrywise(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@helper
def choose(condition: Any, a: Vector, b: Vector) -> Vector:
    return select(condition, a[0], b[0]), select(condition, a[1], b[1]), select(condition, a[2], b[2])


def rotation_matrices(turns: Array) -> Array:
    """Return the matrices (N, 3, 3) of rotation vectors (N, 3)."""
    return np.stack(to_matrix(from_rotation_vector(turns.T)), axis=1).reshape(-1, 3, 3)
