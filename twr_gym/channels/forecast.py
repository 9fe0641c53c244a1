"""What a channel may be, to one who has seen all its estimates so far with their phases.

The taps are sums of Gaussian rays, so they are then Gaussian around their Wiener prediction.
"""

import numpy as np

from twr_gym.numerics import Floats, Ints

_ROTATIONS = 8


def forecast_responses(
    old_taps: np.ndarray, response: np.ndarray, turn_rates: Floats, age: float, noise: float,
    slots: Ints, count: int, random: np.random.Generator,
) -> np.ndarray:  # fmt: skip
    """(slots, links, N, count) draws of the true frequency responses in those slots.

    Args:
        old_taps: (all slots, links, taps) as they were `age` slots before each.
        response: (taps, N) to each tap.
        turn_rates: Of the rays, in radians per slot.
        noise: The amplitude of the estimates' error, which is drawn anew.
        count: A multiple of 8.
    """
    # Along the singular vectors of the response, both the taps and the noise are independent.
    axes, strengths, spectra = _unique_svd(response)
    seen = strengths * (old_taps @ axes)
    seen += noise * (random.normal(0, np.sqrt(0.5), (*seen.shape, 2)) @ [1, 1j])
    lags = np.arange(len(seen))
    among, with_truth = (np.cos(np.outer(lags + t, turn_rates)).mean(axis=1) for t in (0, age))
    draws = []
    for slot in slots:
        ages = lags[slot::-1]
        powers, shapes = np.linalg.eigh(among[abs(ages - ages[:, None])])
        variances = np.outer(powers.clip(0), strengths**2) + noise**2 + 1e-20
        weights = shapes @ (strengths * (with_truth[ages] @ shapes)[:, None] / variances)
        mean = np.einsum("sm,slm->lm", weights, seen[: slot + 1])
        spread = np.sqrt(np.maximum(1 - strengths * (with_truth[ages] @ weights), 0))
        modes = mean[..., None] + spread[:, None] * _balanced(random, len(mean), len(spread), count)
        draws.append((strengths * spectra.T) @ modes)
    return np.array(draws)


def _unique_svd(matrix: np.ndarray) -> tuple[np.ndarray, Floats, np.ndarray]:
    """The same on any machine, and so are the draws along it.

    Singular vectors are free in their phases, and where singular values are equal, in a whole
    rotation. Gram-Schmidt on the projections of fixed vectors settles both.
    """
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    fixed = np.random.default_rng(0).normal(size=left.shape)
    ends = np.flatnonzero(values[:-1] - values[1:] > 1e-9 * values[0]) + 1
    for equal in np.split(np.arange(len(values)), ends):
        turn, triangle = np.linalg.qr(left[:, equal].conj().T @ fixed[:, equal])
        turn *= np.sign(triangle.diagonal())
        left[:, equal], right[equal] = left[:, equal] @ turn, turn.conj().T @ right[equal]
    return left, values, right


def _balanced(random: np.random.Generator, links: int, modes: int, count: int) -> np.ndarray:
    """(links, modes, count) draws that are each exactly circular Gaussian, but even as a set.

    Magnitudes are stratified. Each comes at 8 rotations, in which products of modes cancel.
    """
    shape = links, modes, count // _ROTATIONS
    strata = random.permuted(np.broadcast_to(np.arange(shape[2]), shape), axis=2)
    sizes = np.sqrt(-np.log((strata + 1 - random.random(shape)) / shape[2]))
    steps = np.outer(1 + np.arange(modes) % (_ROTATIONS - 1), range(_ROTATIONS)) / _ROTATIONS
    turns = random.random(shape)[..., None] + steps[:, None]
    return (sizes[..., None] * np.exp(2j * np.pi * turns)).reshape(links, modes, count)
