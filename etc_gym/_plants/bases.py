"""Square roots of covariances, in a basis that does not depend on round-off.

A covariance has many roots, and a seed's trajectory depends on which one maps its noise. Ours has the eigenvectors
of the correlation matrix as columns, by rising eigenvalue. That leaves two choices, which LAPACK would settle by the
last digits, and so differently on another processor. Two rules settle them instead:

- Where an eigenvalue repeats, its eigenspace gets the triangular basis of ``triangular_rotation``.
- Any other eigenvector takes its sign from LAPACK's result for a slightly perturbed matrix. The perturbation is a
  fixed pattern in the tenth digit, which breaks the ties in LAPACK's algorithm.
"""

import itertools

import numpy as np
import scipy.linalg

from etc_gym._base import Floats

_UNCORRELATED = 1e-11
"""A correlation below this is round-off, and is taken as 0."""
_PERTURBATION = 1e-10
_REPEATED = 1e-7
"""Eigenvalues within this relative distance count as one repeated eigenvalue."""


def square_root(covariance: Floats) -> Floats:
    """Any L with L L′ = covariance, which may be singular and may mix very different units."""
    deviations, correlation = _standardised(covariance)
    values, vectors = np.linalg.eigh(correlation)
    return np.asarray(deviations[:, None] * vectors * _root_eigenvalues(values))


def noise_root(covariance: Floats) -> Floats:
    """The (n, n) root L, with L L′ = covariance, that the module's two rules single out."""
    deviations, correlation = _standardised(covariance)
    correlation[np.abs(correlation) < _UNCORRELATED] = 0
    np.fill_diagonal(correlation, deviations > 0)
    values, vectors = np.linalg.eigh(correlation)
    indices = np.arange(len(values))
    pattern = np.cos(1.0 + np.add.outer(indices, indices) ** 2)
    perturbed = np.linalg.eigh(correlation * (1 + _PERTURBATION * pattern))[1]
    vectors *= np.where((vectors * perturbed).sum(axis=0) < 0, -1, 1)
    root = vectors * _root_eigenvalues(values)
    # Each run between two edges is one eigenspace.
    edges = [0, *np.flatnonzero(np.diff(values) > _REPEATED * values[1:] + _UNCORRELATED) + 1, len(values)]
    for start, end in itertools.pairwise(edges):
        if end - start > 1:
            root[:, start:end] = root[:, start:end] @ triangular_rotation(vectors[:, start:end])
    return np.asarray(deviations[:, None] * root)


def triangular_rotation(columns: Floats) -> Floats:
    """The (r, r) orthogonal matrix U that makes ``columns``·U triangular, up to the order of its n rows.

    U puts the longest row along the first axis, the longest remainder along the second, and so on. Rows are weighted
    from 1 down to 0.99, so that of two equally long rows the first is taken.
    """
    rotation, triangle, _ = scipy.linalg.qr(columns.T * np.linspace(1, 0.99, len(columns)), pivoting=True)
    return np.asarray(rotation * np.where(triangle.diagonal() < 0, -1, 1))


def _standardised(covariance: Floats) -> tuple[Floats, Floats]:
    """The (n,) standard deviations and the (n, n) correlation matrix. A variance of 0 gives a row of zeros."""
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
    units = np.where(deviations > 0, deviations, np.inf)
    return deviations, covariance / units / units[:, None]


def _root_eigenvalues(values: Floats) -> Floats:
    """The square roots of a correlation matrix's eigenvalues, with 0 for those that are only round-off."""
    return np.sqrt(np.where(values < 1e-15 * len(values), 0, values))
