"""Geodesics from the origin, and their derivative, by Eriksen's matrix exponential."""

from typing import NamedTuple

import numpy as np

from .._work import checkpoint
from .frame import place
from .layout import SQRT2, Array, apply, join, skew, split, symmetric_part
from .linalg import invert_upper, over_argument, svd

# One decomposition loses EPS² exp(2 rate), so faster geodesics go in pieces.
MAX_SINGLE_RATE = 20.0
PIECE_RATE = 8.0
# Past this rate some variance leaves the floating-point range.
MAX_RATE = 1500.0


class Flow(NamedTuple):
    """A geodesic from the origin at t = 1, with the decompositions that gave it."""

    mean: Array  # [n, d]
    root: Array  # [n, d, d], a square root of the covariance: the end's frame
    left: Array  # [n, d + 1, d + 1]
    right: Array  # [n, d, d]
    exponents: Array  # [n, 2d + 1], the eigenvalues of Eriksen's generator, largest first
    rotation: Array  # [n, 2d + 1, d + 1], from its eigenbasis to the end's frame


def _generator_block(velocity: Array) -> Array:
    shift, stretch = split(velocity)
    return np.concatenate([-stretch, SQRT2 * shift[..., None, :]], axis=-2)


def _read_vector(block: Array) -> Array:
    return join(block[..., :-1, -1], -block[..., :-1, :-1])


def flow(velocity: Array) -> Flow:
    """Follow flat velocities [n, d + d²] for unit time, in one piece."""
    left, rates, right = svd(_generator_block(velocity))
    n, d = rates.shape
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
    root = invert_upper(upper[:, :d, :d])
    return Flow(
        apply(root, upper[:, :d, d]), root, left, right, exponents, rotation * signs[:, None]
    )


def end_velocity(geodesic: Flow, velocity: Array) -> Array:
    """Return the velocity at the end, in the end's frame."""
    rotation = geodesic.rotation
    result = _read_vector(rotation.mT @ (geodesic.exponents[:, :, None] * rotation))
    # Σ⁻¹μ' is conserved, and keeps the digits of a small shift.
    d = geodesic.mean.shape[-1]
    result[:, :d] = apply(geodesic.root.mT, velocity[:, :d])
    return result


def advance(velocity: Array) -> tuple[Array, Array]:
    """Return the mean and a covariance root after unit time, at any rate."""
    whole = flow(velocity)
    mean, root, rate = whole.mean, whole.root, whole.exponents[:, 0]
    mean[rate > MAX_RATE] = np.nan
    active = np.flatnonzero((rate > MAX_SINGLE_RATE) & (rate <= MAX_RATE))
    pieces = np.ceil(rate[active] / PIECE_RATE)
    velocity = velocity[active] / pieces[:, None]
    mean[active], root[active] = 0.0, np.eye(mean.shape[-1])
    while active.size:
        checkpoint()
        piece = flow(velocity)
        mean[active] += apply(root[active], piece.mean)
        root[active] = root[active] @ piece.root
        going = pieces > 1
        velocity = end_velocity(piece, velocity)[going]
        active, pieces = active[going], pieces[going] - 1
    return mean, root


def exponential(base: Array, frame: Array, velocity: Array) -> Array:
    """Return flat end points, for velocities given in frames at the flat points `base`."""
    return place(split(base)[0], frame, *advance(velocity))


def _growth(geodesic: Flow) -> Array:
    gap = 0.5 * (geodesic.exponents[:, :, None] - geodesic.exponents[:, None, :])
    return over_argument(np.sinh(gap), gap)


def jacobi_field(geodesic: Flow, changes: Array) -> Array:
    """Return how the end moves, in its frame, for changes [n, k, d + d²] of the velocity."""
    d = geodesic.mean.shape[-1]
    block = geodesic.left.mT[:, None] @ _generator_block(changes) @ geodesic.right[:, None]
    top, last = block[..., :d, :], block[..., d, :] / SQRT2
    change = np.zeros((*changes.shape[:2], 2 * d + 1, 2 * d + 1))
    # Only the symmetric part counts, so the blocks below the diagonal go in doubled.
    change[..., :d, :d], change[..., d + 1 :, d + 1 :] = top, -top
    change[..., d + 1 :, :d] = skew(top)
    change[..., d, :d], change[..., d, d + 1 :] = 2 * last, -2 * last
    rotation = geodesic.rotation[:, None]
    return _read_vector(
        symmetric_part(rotation.mT @ (_growth(geodesic)[:, None] * change) @ rotation)
    )


def jacobi_adjoint(geodesic: Flow, covector: Array) -> Array:
    """Apply the transpose of `jacobi_field` to flat covectors [n, d + d²]."""
    shift, stretch = split(covector)
    n, d = shift.shape
    at_end = np.zeros((n, d + 1, d + 1))
    at_end[:, :d, :d], at_end[:, :d, d] = -stretch, shift
    rotation = geodesic.rotation
    change = _growth(geodesic) * (rotation @ symmetric_part(at_end) @ rotation.mT)
    block = np.empty((n, d + 1, d))
    block[:, :d] = change[:, :d, :d] - change[:, d + 1 :, d + 1 :] + skew(change[:, d + 1 :, :d])
    block[:, d] = SQRT2 * (change[:, d, :d] - change[:, d, d + 1 :])
    block = geodesic.left @ block @ geodesic.right.mT
    return join(SQRT2 * block[:, d], -block[:, :d])
