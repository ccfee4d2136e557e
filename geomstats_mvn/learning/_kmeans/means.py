"""The means of clusters whose members keep changing.

Each cluster has an anchor: a Gaussian near its mean, at which the logarithms of its points have
been summed. While the anchor stays, that sum changes only by the few points that come or go.
One Newton step from the anchor, with the Hessian of `hessian.py`, then approximates the mean:

    centre ≈ anchor moved by H⁻¹ (Σ wᵢ log_anchor(xᵢ)) / (Σ wᵢ).

See "The estimators" in docs/mathematics.md.
"""

import numpy as np

from ..._geometry.frame import push
from ..._geometry.layout import Array, coordinate_count, from_coordinates
from ..._geometry.linalg import put_rows, take
from ..._operations.point_set import PointSet, factored
from .._logarithms import map_logarithms, sum_logarithms
from .._mean.members import Members
from .._mean.variance import DEFAULT_MAX_ITER, refine_means, systematic_sample
from .._pose import Centres, Pose
from .assignment import STEERING_ERROR
from .hessian import HessianModel

# These constants are choices. A Newton step errs by a fraction of its length, and a new anchor
# costs the logarithms of a whole cluster.
# An anchor is renewed once its Newton step is longer than this Fisher length,
_MAX_DRIFT = 0.3
# or than this many times the centre's latest move, which the step's error would then swamp.
_MAX_DRIFT_IN_MOVES = 100.0
# The gradient norm to which a mean is solved only to be an anchor. Above `_MAX_DRIFT`, a new
# anchor could need renewing at once.
_ANCHOR_TOL = 0.2
# A longer Newton step is cut to this Fisher length, beyond which its model says little.
_MAX_STEP = 1.0
# A Hessian is modelled on a sample of logarithms, as matrices of (d + 1)² entries. It has about
# this many entries in all, within these sizes. A larger one steers better, at more cost a step.
_SAMPLE_ENTRIES = 2000
_SAMPLE_SIZE_LIMITS = (8, 64)


class ClusterMeans:
    """The `centres` of k clusters. Call `relabel`, and then either `steer` or `solve`."""

    def __init__(self, points: PointSet, shares: Array, start: Array) -> None:
        k, d = len(start), points.d
        self._points = points
        self._shares = shares
        self.centres = Centres.from_points(start)
        self._labels = np.zeros(points.size, int)
        self._cluster_shares: Array = np.zeros(k)
        # A cluster has an anchor if it is in this dict. Only then do its rows below mean anything.
        self._hessians: dict[int, HessianModel] = {}
        self._anchors = Centres.from_points(start)
        self._log_sums = np.zeros_like(start)
        self._newton_steps = np.zeros((k, coordinate_count(d)))

    def relabel(self, labels: Array) -> None:
        """Move the logarithm of each point that has changed cluster from one sum to another."""
        moved = np.flatnonzero((labels != self._labels) & (self._shares > 0))
        rows = np.concatenate([moved, moved])
        owners = np.concatenate([labels[moved], self._labels[moved]])
        signed_shares = np.concatenate([self._shares[moved], -self._shares[moved]])
        anchored = np.flatnonzero(self._has_anchor()[owners])
        anchored = anchored[np.argsort(owners[anchored], kind="stable")]
        change = sum_logarithms(
            self._points,
            rows[anchored],
            self._anchors,
            owners[anchored],
            signed_shares[anchored],
            STEERING_ERROR,
        )
        self._log_sums += change.vectors

        self._labels = labels.copy()
        self._cluster_shares = np.bincount(labels, self._shares, len(self._cluster_shares))
        for label in self.empty_clusters().tolist():
            self._hessians.pop(label, None)

    def empty_clusters(self) -> Array:
        """Return the clusters without any weight. `steer` and `solve` leave their centres."""
        return np.flatnonzero(self._cluster_shares == 0)

    def place(self, label: int, point: Array) -> None:
        """Put the centre of an empty cluster on a point."""
        self.centres.points[label] = point
        self.centres.remainder[label] = 0.0

    def steer(self) -> None:
        """Move the centres near to their means, from the old anchors where those still serve."""
        needs_anchor = self._cluster_shares > 0
        anchored = np.flatnonzero(self._has_anchor())
        if anchored.size:
            old_steps = self._newton_steps[anchored]
            self._step_from_anchors(anchored)
            needs_anchor[anchored] = _has_drifted(self._newton_steps[anchored], old_steps)
        if needs_anchor.any():
            self._solve_some(np.flatnonzero(needs_anchor), _ANCHOR_TOL)

    def solve(self, tol: float) -> bool:
        """Move the centres to their means, to a gradient norm of `tol`. Return if that worked."""
        return self._solve_some(np.flatnonzero(self._cluster_shares), tol)

    def _has_anchor(self) -> Array:
        has_anchor = np.zeros(len(self._cluster_shares), dtype=bool)
        has_anchor[list(self._hessians)] = True
        return has_anchor

    def _step_from_anchors(self, clusters: Array) -> None:
        """Move some centres to one Newton step from their anchors."""
        average_logs = self._log_sums[clusters] / self._cluster_shares[clusters, None]
        for label, average_log in zip(clusters, average_logs, strict=True):
            self._newton_steps[label] = self._hessians[label].step_to_mean(average_log)

        steps = self._newton_steps[clusters]
        lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
        steps *= _MAX_STEP / np.maximum(lengths, _MAX_STEP)
        moved = Pose.at(take(self._anchors, clusters)).moved(steps).centres()
        valid = ~np.isnan(factored(moved.points).condition)  # The other centres stay put.
        put_rows(self.centres, clusters[valid], take(moved, valid))

    def _solve_some(self, clusters: Array, tol: float) -> bool:
        """Descend to the means of some clusters, anchor them there, and take one Newton step.

        Return whether every descent reached `tol`, or came as near as it can.
        """
        # The descent numbers these clusters from 0, and gives the other points no weight.
        group_of_cluster = np.full(len(self._cluster_shares), -1)
        group_of_cluster[clusters] = np.arange(clusters.size)
        groups = group_of_cluster[self._labels]
        members = Members.of_labels(groups, np.where(groups >= 0, self._shares, 0.0))
        start = take(self.centres, clusters)
        pose, loss, n_iter = refine_means(self._points, members, tol, DEFAULT_MAX_ITER, start)

        anchors = pose.centres()
        put_rows(self.centres, clusters, anchors)
        put_rows(self._anchors, clusters, anchors)
        # The last gradient is minus the average logarithm, so the sums need no new logarithms.
        pose_to_cholesky = factored(anchors.points).inverse_root @ pose.frame
        gradients = push(pose_to_cholesky, from_coordinates(loss.gradient, self._points.d))
        self._log_sums[clusters] = -self._cluster_shares[clusters, None] * gradients
        self._model_hessians(clusters)
        self._step_from_anchors(clusters)

        # A descent that stops early, above `tol`, has come as near as rounding allows.
        return bool(((loss.gradient_norm <= tol) | (n_iter < DEFAULT_MAX_ITER)).all())

    def _model_hessians(self, clusters: Array) -> None:
        """Model the Hessians of some clusters at their anchors, each on a sample of its points."""
        size = int(np.clip(_SAMPLE_ENTRIES / (self._points.d + 1) ** 2, *_SAMPLE_SIZE_LIMITS))
        samples = []
        for label in clusters:
            own_shares = np.where(self._labels == label, self._shares, 0.0)
            samples.append(systematic_sample(own_shares / self._cluster_shares[label], size))
        rows = np.concatenate(samples)
        owners = self._labels[rows]
        blocks = map_logarithms(
            lambda logs: logs.vectors, self._points, rows, self._anchors, owners, STEERING_ERROR
        )
        logs_by_cluster = np.split(np.concatenate(blocks), clusters.size)
        for label, logs in zip(clusters.tolist(), logs_by_cluster, strict=True):
            self._hessians[label] = HessianModel(logs)


def _has_drifted(steps: Array, old_steps: Array) -> Array:
    """Return which Newton steps have grown too long to be trusted."""
    drift = np.linalg.norm(steps, axis=-1)
    latest_move = np.linalg.norm(steps - old_steps, axis=-1)
    swamps_move = (latest_move > 0) & (drift > _MAX_DRIFT_IN_MOVES * latest_move)
    return ~(drift <= _MAX_DRIFT) | swamps_move  # A step of NaN counts as too long.
