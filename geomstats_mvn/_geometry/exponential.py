"""Geodesics from the origin, by the matrix exponential of Eriksen (1987).

For the velocity (x, B), the point N(μ, Σ) at time 1 can be read from

        [ -B   x   0  ]     [ Σ⁻¹     Σ⁻¹μ         · ]
    exp [  xᵀ  0  -xᵀ ]  =  [ μᵀΣ⁻¹   1 + μᵀΣ⁻¹μ   · ]
        [  0  -x   B  ]     [ ·       ·            · ].

The matrix on the left is the generator. In another basis it is [[0, G], [Gᵀ, 0]], where its block
G [d + 1, d] stacks -B on √2 xᵀ. The singular values s of G are the geodesic's rates.
The exponential itself is never formed:

1. The SVD of G gives the generator's eigenvalues s, 0 and -s, and its eigenvectors.
2. Those give a matrix H [d + 1, 2d + 1] such that H Hᵀ is the exponential's top left corner.
3. In the QR decomposition of Hᵀ, the triangle is [[P⁻¹, P⁻¹μ], [0, 1]], with P Pᵀ = Σ.
4. Its orthogonal factor holds the singular vectors of G for the velocity on arrival.

See "Geodesics" in docs/mathematics.md, and "Transport" for the parallel frame.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .frame import place
from .layout import SQRT2, Array, apply, broadcast_rows, join, split
from .linalg import invert_upper, svd

# A geodesic whose largest rate passes one of these limits is followed in pieces. They are derived
# from what one decomposition loses. In the point that is EPS² exp(2 rate), which comes to 1e-14.
MAX_SINGLE_RATE = 20.0
# In the parallel frame it is EPS exp(rate), which comes to 1e-10.
MAX_PARALLEL_RATE = 13.0
# In the derivative it is up to EPS exp(2 rate), which comes to 3e-10.
MAX_DERIVATIVE_RATE = 7.0
# The rate of a piece, as a share of the limit. Shorter pieces are more accurate, since later
# ones magnify their errors, but each costs a decomposition. A choice.
_PIECE_SHARE = 0.4
# Faster geodesics give NaN, which bounds the number of pieces. Derived, and rounded up: the
# entries of H grow as exp(rate / 2), which no float can hold past a rate of 1420.
MAX_RATE = 1500.0


class Arrival(NamedTuple):
    """Where geodesics from the origin end."""

    mean: Array  # [n, d]
    root: Array  # [n, d, d], a square root of the covariance: the end's frame
    turn: Array  # [n, d, d], orthogonal; root @ turn is the origin's frame, carried in parallel
    rates: Array  # [n, d]


class Flow(NamedTuple):
    """The parts of an `Arrival`, and the singular vectors that its derivative needs.

    The generator's block is left[:, :d] @ diag(rates) @ rightᵀ. That of the velocity on
    arrival, in the end's frame, has the same rates between `end_left` and `end_right`.
    """

    rates: Array  # [n, d]
    mean: Array  # [n, d]
    root: Array  # [n, d, d]
    turn: Array  # [n, d, d]
    left: Array  # [n, d + 1, d + 1]
    right: Array  # [n, d, d]
    end_left: Array  # [n, d + 1, d + 1]
    end_right: Array  # [n, d, d]


def generator_block(velocity: Array) -> Array:
    """Return -B above √2 xᵀ, whose singular values are the rates of a geodesic."""
    shift, stretch = split(velocity)
    return np.concatenate([-stretch, SQRT2 * shift[..., None, :]], axis=-2)


def flow(velocity: Array, times: Array | None = None, with_derivative: bool = True) -> Flow:
    """Follow flat velocities [n or 1, d + d²] for times [n], or unit time, in one piece.

    A single velocity is decomposed once for all the times. Unless `with_derivative` is set, the
    compiled twin leaves out the singular vectors; here they come at no cost.
    """
    left, rates, right = svd(generator_block(velocity))
    d = rates.shape[1]
    if times is not None:
        # Time multiplies the block. Its sign goes into the left vectors that have a rate.
        rates = np.abs(times)[:, None] * rates
        reversed_columns = (times[:, None, None] < 0) & (np.arange(d + 1) < d)
        left = np.where(reversed_columns, -left, left)
        right = np.broadcast_to(right, (len(times), d, d))

    orthogonal, upper = _positive_qr(_half_exponential(left, rates, right).mT)
    root = invert_upper(upper[:, :d, :d])
    mean = apply(root, upper[:, :d, d])
    end_left, end_right = _end_bases(orthogonal)
    turn = end_right @ right.mT
    return Flow(rates, mean, root, turn, left, right, end_left, end_right)


def _half_exponential(left: Array, rates: Array, right: Array) -> Array:
    """Return H: the top d + 1 rows of the generator's eigenvectors, times exp(eigenvalue / 2)."""
    n, d = rates.shape
    eigenvalues = np.concatenate([rates, np.zeros((n, 1)), -rates], axis=-1)
    growing, constant, shrinking = slice(0, d), d, slice(d + 1, None)
    vectors = np.empty((n, d + 1, 2 * d + 1))
    vectors[:, :d, growing] = 0.5 * (left[:, :d, :d] + right)
    vectors[:, :d, shrinking] = 0.5 * (left[:, :d, :d] - right)
    vectors[:, d, growing] = vectors[:, d, shrinking] = left[:, d, :d] / SQRT2
    vectors[:, :d, constant] = left[:, :d, d] / SQRT2
    vectors[:, d, constant] = left[:, d, d]
    return vectors * np.exp(0.5 * eigenvalues)[:, None, :]


def _positive_qr(matrix: Array) -> tuple[Array, Array]:
    """Return the QR decomposition whose triangle has a positive diagonal."""
    orthogonal, upper = np.linalg.qr(matrix)
    signs = np.where(np.diagonal(upper, axis1=1, axis2=2) < 0, -1.0, 1.0)
    orthogonal *= signs[:, None, :]
    upper *= signs[:, :, None]
    return orthogonal, upper


def _end_bases(orthogonal: Array) -> tuple[Array, Array]:
    """Return the left and the right singular vectors on arrival.

    The transpose of `orthogonal` is made of them as `vectors` is in `_half_exponential`.
    """
    d = orthogonal.shape[-1] - 1
    growing, constant, shrinking = orthogonal[:, :d].mT, orthogonal[:, d], orthogonal[:, d + 1 :].mT
    left = np.concatenate([growing + shrinking, SQRT2 * constant[:, :, None]], axis=2)
    left[:, d] /= SQRT2
    return left, growing[:, :d] - shrinking[:, :d]


def flow_end_velocity(geodesic: Flow, velocity: Array) -> Array:
    """Return the velocity on arrival, in the end's frame, for a flow of `velocity` in unit time."""
    d = geodesic.mean.shape[-1]
    scaled_left = geodesic.end_left[:, :d, :d] * geodesic.rates[:, None]
    stretch = -scaled_left @ geodesic.end_right.mT
    # The block has the shift too, but the conservation of Σ⁻¹μ' keeps the digits of a small one.
    shift = apply(geodesic.root.mT, velocity[:, :d])
    return join(shift, stretch)


def advance(
    velocity: Array,
    times: Array,
    follow: Callable[..., Flow] = flow,
    limit: float = MAX_SINGLE_RATE,
) -> Arrival:
    """Follow flat velocities [n or 1, d + d²] for times [n], in pieces above the rate `limit`.

    `follow` is either twin of `flow`.
    """
    whole = follow(velocity, times, with_derivative=False)
    arrival = Arrival(whole.mean, whole.root, whole.turn, whole.rates)
    if arrival.rates.max() <= limit:
        return arrival

    rate = arrival.rates.max(axis=-1)
    in_range = rate <= MAX_RATE
    arrival.mean[~in_range] = np.nan
    arrival.root[~in_range] = np.nan

    fast = np.flatnonzero(in_range & (rate > limit))
    n_pieces = np.ceil(rate[fast] / (_PIECE_SHARE * limit))
    piece_velocity = broadcast_rows(velocity, fast) * (times[fast] / n_pieces)[:, None]
    _redo_in_pieces(arrival, fast, piece_velocity, n_pieces, follow)
    return arrival


def _redo_in_pieces(
    arrival: Arrival,
    rows: Array,
    velocity: Array,
    n_pieces: Array,
    follow: Callable[..., Flow],
    left: Array | None = None,
) -> None:
    """Overwrite some rows of `arrival`, by following `velocity` for `n_pieces` units of time.

    Each piece starts from the origin, in the frame at which the one before it ended. The same rows
    of `left`, if given, are turned from left singular vectors at the start into those on arrival.
    """
    mean, root, turn, _ = arrival
    mean[rows] = 0.0
    root[rows] = turn[rows] = np.eye(mean.shape[-1])
    while rows.size:
        checkpoint()
        piece = follow(velocity, np.ones(len(velocity)))
        mean[rows] += apply(root[rows], piece.mean)
        root[rows] = root[rows] @ piece.root
        turn[rows] = piece.turn @ turn[rows]
        if left is not None:
            left[rows] = piece.end_left @ piece.left.mT @ left[rows]

        unfinished = n_pieces > 1
        velocity = flow_end_velocity(piece, velocity)[unfinished]
        rows = rows[unfinished]
        n_pieces = n_pieces[unfinished] - 1


def flow_for_derivative(velocity: Array, follow: Callable[..., Flow] = flow) -> Flow:
    """Do as `flow` in unit time, but in pieces above MAX_DERIVATIVE_RATE."""
    whole = follow(velocity, np.ones(len(velocity)))
    rate = whole.rates.max(axis=-1)
    fast = np.flatnonzero((rate > MAX_DERIVATIVE_RATE) & (rate <= MAX_RATE))
    if fast.size == 0:
        return whole

    whole = Flow(*map(np.array, whole))  # Some of its fields were read-only views.
    whole.end_left[fast] = whole.left[fast]
    arrival = Arrival(whole.mean, whole.root, whole.turn, whole.rates)
    n_pieces = np.ceil(rate[fast] / (_PIECE_SHARE * MAX_DERIVATIVE_RATE))
    piece_velocity = velocity[fast] / n_pieces[:, None]
    _redo_in_pieces(arrival, fast, piece_velocity, n_pieces, follow, whole.end_left)
    whole.end_right[fast] = whole.turn[fast] @ whole.right[fast]
    return whole


def exponential(base: Array, frame: Array, velocity: Array, times: Array) -> Array:
    """Return the flat points at times [n], for velocities given in frames at flat points."""
    base_mean, _ = split(base)
    arrival = advance(velocity, times)
    return place(base_mean, frame, arrival.mean, arrival.root)
