"""Distances and logarithms in 90-digit arithmetic, with no code of the package."""

import mpmath as mp
import numpy as np

DIGITS = 90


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


@mp.workdps(DIGITS)
def exp(vector, point, d):
    """Return the end of a geodesic, from Eriksen's matrix exponential."""
    mean, cov = unpack(point, d)
    shift, stretch = unpack(vector, d)
    root = mp.cholesky(cov)
    inverse = root**-1
    power = _eriksen_matrix(inverse * shift, inverse * stretch * inverse.T)
    end_cov = power[:d, :d] ** -1
    return pack(mean + root * end_cov * power[:d, d], root * end_cov * root.T)


@mp.workdps(DIGITS)
def connect(point_a, point_b, d):
    """Return the distance and the logarithm.

    Of the (2d+1)-square matrices whose top blocks describe b, Newton's method finds the
    one whose logarithm has no skew block. That logarithm is then Eriksen's generator of
    a geodesic that ends at b, whatever led to it.
    """
    (mean_a, cov_a), (mean_b, cov_b) = unpack(point_a, d), unpack(point_b, d)
    root = mp.cholesky(cov_a)
    inverse = root**-1
    mean, cov = inverse * (mean_b - mean_a), inverse * cov_b * inverse.T
    upper = [(i, j) for i in range(d) for j in range(i + 1, d)]
    middle = mp.eye(2 * d + 1)
    middle[:d, :d], middle[d + 1 :, d + 1 :] = cov**-1, cov

    def evaluate(entries):
        corner = -mean * mean.T / 2
        for k, (i, j) in enumerate(upper):
            corner[i, j] += entries[k]
            corner[j, i] -= entries[k]
        shear = mp.eye(2 * d + 1)
        shear[d, :d], shear[d + 1 :, d], shear[d + 1 :, :d] = mean.T, -mean, corner
        values, vectors = mp.eigsy(shear * middle * shear.T)
        generator = vectors * mp.diag([mp.log(value) for value in values]) * vectors.T
        twist = mp.matrix([generator[d + 1 + i, j] for i, j in upper])
        return mp.mnorm(generator, "f") / 2, twist, generator

    entries, nudge = mp.zeros(len(upper), 1), mp.mpf(10) ** -20
    distance, twist, generator = evaluate(entries)
    for _ in range(100):
        if not upper or mp.norm(twist) < 1e-22:
            shift, stretch = generator[:d, d], -generator[:d, :d]
            return float(distance), pack(root * shift, root * stretch * root.T)
        hessian = mp.zeros(len(upper))
        for k in range(len(upper)):
            hessian[:, k] = (
                evaluate(entries + nudge * mp.eye(len(upper))[:, k])[1] - twist
            ) / nudge
        values, vectors = mp.eigsy((hessian + hessian.T) / 2)
        step = -vectors * mp.diag([1 / abs(value) for value in values]) * vectors.T * twist
        for _ in range(60):
            trial = evaluate(entries + step)
            if trial[0] <= distance + 1e-30:
                break
            step /= 2
        entries += step
        distance, twist, generator = trial
    raise AssertionError("The reference did not converge.")
