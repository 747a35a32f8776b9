"""The sensor's Kalman filter, and the whitening of its innovations.

    S = C P̂ C′ + R      K = P̂ C′ S⁻¹      P̄ = P̂ − K C P̂      W = P̂ − P̄ = K S K′

The estimate's innovation z = K(y − C x̂) has covariance W, of rank q. The paper whitens z with W's eigenvectors.
Whitening y − C x̂ gives the same ‖ε‖², and a q that no choice of units can change.

The plant has n states and m outputs.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from etc_gym._base import Array, Floats
from etc_gym._plants.bases import noise_root, square_root, triangular_rotation

_RANK_TOLERANCE = 1e-12
"""An output direction counts towards q if its share of signal is at least this much of the best one's."""
_WELL_CONDITIONED = 1e-4
"""The least ratio of eigenvalues at which ``Updater`` may work on covariances, rather than on their roots."""


@dataclass(frozen=True, eq=False)
class Update:
    """One measurement update of the covariance."""

    prior: Floats
    """n×n: P̂, the error covariance before the measurement."""
    posterior: Floats
    """n×n: P̄, the error covariance after it."""
    gain: Floats
    """n×m: K, the Kalman gain."""
    whitener: Floats
    """q×m: ε = whitener · (y − C x̂) is standard normal."""
    factor: Floats
    """n×q: z = factor · ε, so W = factor · factor′."""

    @property
    def dof(self) -> int:
        """q = rank W."""
        return len(self.whitener)


def measurement_update(prior: Floats, C: Floats, R: Floats) -> Update:
    """The Kalman filter's measurement update, from the prior covariance P̂.

    It works on square roots of the covariances, so that no digits cancel when the sensor is precise.

    Raises:
        ValueError: if S = C P̂ C′ + R is singular.
    """
    prior_root = square_root(prior)
    R_root = square_root(R)
    signal = C @ prior_root
    S_root = np.hstack([signal, R_root])
    units = np.linalg.norm(S_root, axis=1)
    units[units == 0] = 1
    axes, singular_values, _ = np.linalg.svd(S_root / units[:, None], full_matrices=False)
    if singular_values[-1] < 1e-10:
        raise ValueError(
            "C P̂ C′ + R is singular: some combination of the outputs has neither noise nor uncertainty; "
            "remove the redundant row of C, or give it a positive variance in R"
        )
    S_inverse_root = (axes / singular_values).T / units
    # Each squared singular value is the share of one whitened output's variance that comes from the state.
    output_directions, shares, state_directions = np.linalg.svd(S_inverse_root @ signal, full_matrices=False)
    kept = shares**2 > _RANK_TOLERANCE * shares[0] ** 2
    gain = prior_root @ (S_inverse_root @ signal).T @ S_inverse_root
    posterior_root = np.hstack([prior_root - gain @ signal, gain @ R_root])  # Joseph's form
    whitener = output_directions[:, kept].T @ S_inverse_root
    factor = prior_root @ state_directions[kept].T * shares[kept]
    return Update(prior, posterior_root @ posterior_root.T, gain, whitener, factor)


def in_fixed_basis(update: Update, C: Floats, R: Floats) -> Update:
    """The same update, with ε rotated so that the whitener is triangular. ε is defined only up to a rotation."""
    rotation = triangular_rotation(update.whitener.T * np.sqrt(np.diag(C @ update.prior @ C.T + R))[:, None])
    return replace(update, whitener=rotation.T @ update.whitener, factor=update.factor @ rotation)


def error_root(update: Update) -> Floats:
    """The (n, n) root of P̄ that turns standard normal noise into the filter's error.

    A perfectly measured state has only round-off in P̄. That is set to 0, so that it cannot rotate the root.
    """
    uncertain = update.posterior.diagonal() > 1e-24 * update.prior.diagonal()
    return noise_root(update.posterior * uncertain * uncertain[:, None])


class Updater:
    """``measurement_update`` for the outputs in the (m,) mask ``present``.

    Where nothing is near singular it solves one generalised eigenproblem instead, which is several times faster.
    """

    def __init__(self, C: Floats, R: Floats, present: Array) -> None:
        self._C = C[present]
        self._R = R[present][:, present]
        self._selection = np.eye(len(C))[present]
        deviations = np.sqrt(self._R.diagonal())
        self._is_well_conditioned = bool(present.any() and deviations.all())
        self._is_well_conditioned = (
            self._is_well_conditioned
            and np.linalg.eigvalsh(self._R / deviations / deviations[:, None])[0] > _WELL_CONDITIONED
        )

    def __call__(self, prior: Floats) -> Update:
        """The update from the (n, n) prior. Its gain and whitener have m columns, of zeros for a missing output."""
        C = self._C
        selection = self._selection
        if self._is_well_conditioned:
            cross_covariance = prior.dot(C.T)
            signal = C.dot(cross_covariance)
            shares, axes, failed = lapack.dsygv(signal, signal + self._R)  # axes′·S·axes = I
            if not failed and shares[0] > _WELL_CONDITIONED * shares[-1] and shares[-1] < 1 - _WELL_CONDITIONED:
                factor = cross_covariance.dot(axes)
                whitener = axes.T.dot(selection)
                posterior = (prior + prior.T) / 2 - factor.dot(factor.T)
                return Update(prior, posterior, factor.dot(whitener), whitener, factor)
        if not len(C):
            return Update(
                prior, prior, np.zeros((len(prior), selection.shape[1])), selection, np.zeros((len(prior), 0))
            )
        part = measurement_update(prior, C, self._R)
        return Update(prior, part.posterior, part.gain @ selection, part.whitener @ selection, part.factor)
