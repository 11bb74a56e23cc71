"""Algorithms 1 to 4 as the paper prints them, and plain RLS for the joint method: dense and slow.

Nothing here reads `spec.schedule` or shares code with the engines; only the operators come from the package.
"""

import numpy as np
from scipy.linalg import block_diag

from dpdhw.reference.operators import block_counts, block_lengths, m1, m2, m3, m4


class Plant:
    """The predistorter of equation 3 and the PAs of equation 2, one sample at a time."""

    def __init__(self, terms, signal, saleh, weights):
        self.terms, self.saleh, self.weights = terms, np.array(saleh), weights
        self.signal, self.inputs = iter(signal), [0j] * 8
        self.outputs = [[0j] * 8 for _ in saleh]

    def basis(self, history):
        return np.array([history[-1 - m] * abs(history[-1 - k]) ** p for p, m, k in self.terms])

    def step(self, phi):
        """X(n), and the list of each PA's Psi'(n)."""
        self.inputs.append(next(self.signal))
        x = phi.reshape(len(self.saleh), -1) @ self.basis(self.inputs)
        for drive, w, (aa, ba, ap, bp), outputs in zip(
            x, self.weights, self.saleh, self.outputs, strict=True
        ):
            r, angle = abs(w * drive), np.angle(w * drive)
            y = aa * r / (1 + ba * r**2) * np.exp(1j * (angle + ap * r**2 / (1 + bp * r**2)))
            outputs.append(y / w)
        return x, [self.basis(outputs) for outputs in self.outputs]


def columns(vectors):
    return block_diag(*(vector[:, None] for vector in vectors))


class Covariance:
    """P and xi, with the three steps that all four algorithms have."""

    def __init__(self, sizes, recursion):
        self.sizes, self.recursion = sizes, recursion
        self.p = recursion.mu * np.eye(sum(sizes))
        self.xi = recursion.lambda0 * np.eye(len(sizes))

    def update(self, upsilon):
        rho, identity = self.recursion.rho, np.eye(len(self.sizes))
        self.xi = np.minimum(rho * self.xi + identity - rho * identity, self.recursion.lambda_limit)
        z = upsilon.T @ self.p @ upsilon.conj() + self.xi
        big_xi = np.diag(np.repeat(np.diag(self.xi), self.sizes))
        shrunk = self.p - self.p @ upsilon.conj() @ np.linalg.inv(z) @ upsilon.T @ self.p
        self.p = shrunk @ np.linalg.inv(big_xi)
        return self.p


def algorithm_1(structure, recursion, plant, shared, steps):
    covariance = Covariance([structure.term_count] * structure.total_amplifiers, recursion)
    phi = m1(structure) @ shared
    for _ in range(steps):
        x, psi = plant.step(phi)
        upsilon = columns(psi)
        phi = phi + covariance.update(upsilon) @ upsilon.conj() @ (x - upsilon.T @ phi)
    return m1(structure).T @ phi


def algorithm_2(structure, recursion, plant, shared, steps):
    covariance = Covariance([structure.term_count] * structure.total_amplifiers, recursion)
    for _ in range(steps):
        phi = m1(structure) @ shared
        x, psi = plant.step(phi)
        upsilon = columns(psi)
        phi = phi + covariance.update(upsilon) @ upsilon.conj() @ (x - upsilon.T @ phi)
        shared = m2(structure) @ phi
    return shared


def averaged(structure, plant, shared):
    """M2 Psi' and M2 (E x 1_Q) of the next sample."""
    phi = m1(structure) @ shared
    x, psi = plant.step(phi)
    error = x - columns(psi).T @ phi
    return m2(structure) @ np.concatenate(psi), m2(structure) @ np.kron(error, np.ones(structure.term_count))


def algorithm_3(structure, recursion, plant, shared, steps):
    sizes = np.repeat(block_lengths(structure), block_counts(structure))
    covariance, reshape = Covariance(sizes, recursion), m3(structure)
    for _ in range(steps):
        psi, error = averaged(structure, plant, shared)
        upsilon = columns(np.split(reshape @ psi, np.cumsum(sizes)[:-1]))
        gain = covariance.update(upsilon) @ upsilon.conj() @ np.ones(len(sizes))
        shared = reshape.T @ (reshape @ shared + gain * (reshape @ error))
    return shared


def algorithm_4(structure, recursion, plant, shared, steps, dwell=1):
    sequence, t_1 = m4(structure), block_counts(structure)[0]
    kept = t_1 * structure.term_count
    covariances = [Covariance([structure.term_count] * t_1, recursion) for _ in sequence]
    n = 0
    while True:
        for operator, covariance in zip(sequence, covariances, strict=True):
            for _ in range(dwell):
                if n == steps:
                    return shared
                psi, error = averaged(structure, plant, shared)
                upsilon = columns(np.split((operator @ psi)[:kept], t_1))
                gain = covariance.update(upsilon) @ upsilon.conj() @ np.ones(t_1)
                truncated = (operator @ shared)[:kept] + gain * (operator @ error)[:kept]
                shared = operator.T @ np.concatenate([truncated, (operator @ shared)[kept:]])
                n += 1


def joint(structure, recursion, plant, shared, steps):
    """Each tree runs plain RLS over the whole shared vector, and observes its PAs in turn."""
    per_tree, copy = structure.shares[-1], m1(structure)
    rows = np.split(copy, structure.total_amplifiers)
    covariances = [Covariance([len(shared)], recursion) for _ in range(structure.trees)]
    for n in range(steps * per_tree):
        x, psi = plant.step(copy @ shared)
        for tree, covariance in enumerate(covariances):
            pa = tree * per_tree + n % per_tree
            regressor = psi[pa] @ rows[pa]
            shared = shared + covariance.update(regressor[:, None]) @ regressor.conj() * (
                x[pa] - regressor @ shared
            )
    return shared
