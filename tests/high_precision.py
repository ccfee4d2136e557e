"""Geodesics and transport in high precision, with no code of the package."""

import mpmath as mp
import numpy as np
from scipy.special import exprel

DIGITS = 90
ODE_DIGITS = 25


def unpack(point, d):
    return mp.matrix(list(point[:d])), mp.matrix(np.reshape(point[d:], (d, d)).tolist())


def pack(vector, matrix):
    return np.array([*vector, *matrix], dtype=float)


def _eriksen_matrix(shift, stretch):
    d = len(shift)
    generator = mp.zeros(2 * d + 1)
    generator[:d, :d], generator[d + 1 :, d + 1 :] = -stretch, stretch
    generator[:d, d], generator[d, :d] = shift, shift.T
    generator[d + 1 :, d], generator[d, d + 1 :] = -shift, -shift.T
    return mp.expm(generator)


def precise_exp(vector, point, d):
    """Return the mean and the covariance at the end of a geodesic, in the caller's precision."""
    mean, cov = unpack(point, d)
    shift, stretch = unpack(vector, d)
    root = mp.cholesky(cov)
    inverse = root**-1
    power = _eriksen_matrix(inverse * shift, inverse * stretch * inverse.T)
    end_cov = power[:d, :d] ** -1
    return mean + root * end_cov * power[:d, d], root * end_cov * root.T


@mp.workdps(DIGITS)
def exp(vector, point, d):
    """Return the end of a geodesic, from Eriksen's matrix exponential."""
    return pack(*precise_exp(vector, point, d))


def _lift(mean, variances, area):
    """Return the logs of the eigenvalues, and the eigenvectors, of a matrix that describes a point.

    Its top blocks fix the mean and the diagonal covariance, and the skew `area` fixes the rest.
    """
    d = len(mean)
    shear = mp.eye(2 * d + 1)
    shear[d, :d], shear[d + 1 :, d] = mean.T, -mean
    shear[d + 1 :, :d] = area - mean * mean.T / 2
    middle = mp.diag([*(1 / each for each in variances), 1, *variances])
    values, vectors = mp.eigsy(shear * middle * shear.T)
    return values.apply(mp.log), vectors


def _newton_step(logs, vectors, skew_block):
    """Return a change of the area that goes downhill. Float64 will do, since it only steers."""
    d = skew_block.rows
    logs, vectors = np.array(list(logs), float), np.array(vectors.tolist(), float)
    rows, columns = np.triu_indices(d, 1)
    # A change E of the area changes the matrix G by EG + GEᵀ. These are the E, in G's eigenbasis.
    changes = np.einsum("pi,qj->pqij", vectors[d + 1 :], vectors[:d])
    changes = changes[rows, columns] - changes[columns, rows]
    # Divided differences of the logarithm carry that to the generator.
    gains = 1 / exprel(logs[:, None] - logs)
    of_generator = gains * changes + (gains * changes).mT
    hessian = np.einsum("aij,bij->ab", changes, of_generator) / 2
    gradient = np.array(skew_block.tolist(), float)[rows, columns]

    scales = np.abs(hessian).diagonal() ** -0.5
    curvatures, axes = np.linalg.eigh(scales[:, None] * hessian * scales)
    step = np.zeros((d, d))
    step[rows, columns] = -scales * (axes @ (axes.T @ (scales * gradient) / np.abs(curvatures)))
    return mp.matrix(step - step.T)


def _generator(mean, variances):
    """Return Eriksen's generator of a geodesic from N(0, I) to a diagonal Gaussian.

    Of the (2d+1)-square matrices whose top blocks describe the Gaussian, Newton's method finds
    one whose logarithm has no skew block. That logarithm is the generator of a geodesic that
    ends there, whatever led to it.
    """
    d = len(mean)
    area = mp.zeros(d)
    logs, vectors = _lift(mean, variances, area)
    for _ in range(200):
        generator = vectors * mp.diag(logs) * vectors.T
        skew_block = generator[d + 1 :, :d]
        if mp.mnorm(skew_block, "f") < 1e-25:
            return generator
        step, length = _newton_step(logs, vectors, skew_block), mp.norm(logs)
        for _ in range(60):
            logs, vectors = _lift(mean, variances, area + step)
            if mp.norm(logs) <= length + mp.mpf("1e-60"):
                break
            step /= 2
        area += step
    raise AssertionError("The reference did not converge.")


@mp.workdps(DIGITS)
def precise_log(point_a, point_b, d):
    """Return the distance, and the logarithm at `point_a` as a list of unrounded numbers."""
    (mean_a, cov_a), (mean_b, cov_b) = unpack(point_a, d), unpack(point_b, d)
    root = mp.cholesky(cov_a)
    variances, axes = mp.eigsy(root**-1 * cov_b * root.T**-1)
    frame = root * axes
    generator = _generator(frame**-1 * (mean_b - mean_a), variances)
    shift, stretch = frame * generator[:d, d], -frame * generator[:d, :d] * frame.T
    return mp.mnorm(generator, "f") / 2, [*shift, *stretch]


def connect(point_a, point_b, d):
    """Return the distance and the logarithm, rounded to float64."""
    distance, log = precise_log(point_a, point_b, d)
    return float(distance), np.array(log, float)


@mp.workdps(ODE_DIGITS)
def transport(vector, point, velocity, d):
    """Return a vector carried along a geodesic, by a Taylor solve of the paper's equations."""

    def rates(time, state):
        (_, cov), (shift, stretch), (a, big_a) = (
            unpack(each, d) for each in np.reshape(state, (3, -1))
        )
        precision = cov**-1
        turn = stretch * precision
        carried = turn * big_a - shift * a.T
        of_point = [*shift, *stretch]
        of_velocity = [*(turn * shift), *(turn * stretch - shift * shift.T)]
        of_vector = [*(turn * a + big_a * precision * shift) / 2, *(carried + carried.T) / 2]
        return of_point + of_velocity + of_vector

    start = [mp.mpf(entry) for entry in (*point, *velocity, *vector)]
    return np.array(mp.odefun(rates, 0, start)(1)[-len(vector) :], float)
