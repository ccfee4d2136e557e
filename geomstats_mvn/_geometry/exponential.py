"""Geodesics from the origin, by Eriksen's matrix exponential."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .frame import place
from .layout import SQRT2, Array, apply, join, split
from .linalg import invert_upper, svd

# One decomposition loses EPS² exp(2 rate) in the point, and EPS exp(rate) in the parallel frame.
# So faster geodesics go in pieces, each of this share of the limit.
MAX_SINGLE_RATE, MAX_PARALLEL_RATE = 20.0, 13.0
_PIECE_SHARE = 0.4
# Past this rate some variance leaves the floating-point range.
MAX_RATE = 1500.0


class Arrival(NamedTuple):
    """Where geodesics from the origin end."""

    mean: Array  # [n, d]
    root: Array  # [n, d, d], a square root of the covariance: the end's frame
    turn: Array  # [n, d, d], orthogonal; root @ turn is the origin's frame, carried in parallel
    rates: Array  # [n, d]


class Flow(NamedTuple):
    """An `Arrival`, with what its derivative needs, if that is wanted.

    The generator's block is left @ diag(rates) @ rightᵀ. So is that of the velocity on
    arrival, in the end's frame, with the end's two bases.
    """

    rates: Array  # [n, d]
    mean: Array
    root: Array
    turn: Array
    left: Array  # [n, d + 1, d + 1]
    right: Array  # [n, d, d]
    end_left: Array
    end_right: Array


def generator_block(velocity: Array) -> Array:
    """Return -B above √2 xᵀ, whose singular values are the rates of a geodesic."""
    shift, stretch = split(velocity)
    return np.concatenate([-stretch, SQRT2 * shift[..., None, :]], axis=-2)


def flow(velocity: Array, times: Array | None = None, with_derivative: bool = True) -> Flow:
    """Follow flat velocities [n or 1, d + d²] for times [n], or unit time, in one piece.

    One velocity is decomposed once for all the times. This twin always keeps the decompositions.
    """
    left, rates, right = svd(generator_block(velocity))
    d = rates.shape[1]
    if times is not None:
        rates, right = np.abs(times)[:, None] * rates, np.broadcast_to(right, (len(times), d, d))
        left = left * np.where((times[:, None, None] < 0) & (np.arange(d + 1) < d), -1.0, 1.0)
    n = len(rates)
    exponents = np.concatenate([rates, np.zeros((n, 1)), -rates], axis=-1)
    half = np.empty((n, d + 1, 2 * d + 1))
    half[:, :d, :d] = 0.5 * (left[:, :d, :d] + right)
    half[:, :d, d + 1 :] = 0.5 * (left[:, :d, :d] - right)
    half[:, d, :d] = half[:, d, d + 1 :] = left[:, d, :d] / SQRT2
    half[:, :d, d] = left[:, :d, d] / SQRT2
    half[:, d, d] = left[:, d, d]
    rotation, upper = np.linalg.qr((half * np.exp(0.5 * exponents)[:, None, :]).mT)
    signs = np.where(np.diagonal(upper, axis1=1, axis2=2) < 0, -1.0, 1.0)
    upper *= signs[:, :, None]
    rotation *= signs[:, None]
    root = invert_upper(upper[:, :d, :d])
    # The rotation is laid out as `half` is, with the end's bases in place of the start's.
    growing, shrinking = rotation[:, :d].mT, rotation[:, d + 1 :].mT
    end_left = np.concatenate([growing + shrinking, SQRT2 * rotation[:, d, :, None]], axis=2)
    end_left[:, d] /= SQRT2
    end_right = growing[:, :d] - shrinking[:, :d]
    mean = apply(root, upper[:, :d, d])
    return Flow(rates, mean, root, end_right @ right.mT, left, right, end_left, end_right)


def end_velocity(geodesic: Flow, velocity: Array) -> Array:
    """Return the velocity at the end, in the end's frame."""
    d = geodesic.mean.shape[-1]
    scaled = geodesic.end_left[:, :d, :d] * geodesic.rates[:, None]
    # Σ⁻¹μ' is conserved, and keeps the digits of a small shift.
    return join(apply(geodesic.root.mT, velocity[:, :d]), -scaled @ geodesic.end_right.mT)


def advance(
    velocity: Array,
    times: Array,
    follow: Callable[..., Flow] = flow,
    limit: float = MAX_SINGLE_RATE,
) -> Arrival:
    """Do as `flow`, or its twin `follow`, but in pieces above the rate `limit`."""
    rates, mean, root, turn = follow(velocity, times, False)[:4]
    if rates.max() <= limit:
        return Arrival(mean, root, turn, rates)
    rate = rates.max(axis=-1)
    mean[~(rate <= MAX_RATE)] = root[~(rate <= MAX_RATE)] = np.nan
    active = np.flatnonzero((rate > limit) & (rate <= MAX_RATE))
    pieces = np.ceil(rate[active] / (_PIECE_SHARE * limit))
    velocity = velocity[np.minimum(active, len(velocity) - 1)] * (times[active] / pieces)[:, None]
    mean[active] = 0.0
    root[active] = turn[active] = np.eye(mean.shape[-1])
    while active.size:
        checkpoint()
        piece = follow(velocity, np.ones(len(velocity)))
        mean[active] += apply(root[active], piece.mean)
        root[active], turn[active] = root[active] @ piece.root, piece.turn @ turn[active]
        going = pieces > 1
        velocity = end_velocity(piece, velocity)[going]
        active, pieces = active[going], pieces[going] - 1
    return Arrival(mean, root, turn, rates)


def exponential(base: Array, frame: Array, velocity: Array, times: Array) -> Array:
    """Return the flat points at times [n], for velocities given in frames at flat points."""
    return place(split(base)[0], frame, *advance(velocity, times)[:2])
