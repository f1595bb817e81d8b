"""The unknowns, and what a listener hears of each, as one real linear map.

CVXPY can expand complex products itself. But it compiles them several times more slowly, drops a constant's real part
where that is below 1e-5, and reads a complex inequality's multiplier from half of it, which is off by up to 1e-2.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from wpcn_torch.model.arrays import Real

Matrix = NDArray[Any]  # real or complex


def real_form(matrix: Matrix) -> Real:
    """[[Re X, −Im X], [Im X, Re X]], which is semidefinite if and only if X is."""
    return np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]])


class Linear:
    """X = Σ_i parts[i]·B·shapes[i]·Bᴴ, for real unknowns `parts`."""

    def __init__(self, basis: Matrix, shapes: Matrix, parts: cp.Expression) -> None:
        self.basis, self.shapes, self.parts = basis, shapes, parts

    def through(self, channels: Matrix) -> cp.Expression:
        """The real form of Cᴴ·X·C."""
        frame = self.basis.conj().T @ channels
        heard = real_form(frame.conj().T @ self.shapes @ frame)
        return cp.reshape(sparse.csr_array(heard.reshape(len(heard), -1).T) @ self.parts, heard.shape[1:], "C")

    def powers(self, channels: Matrix) -> Real:
        """The map from the parts to the diagonal of Cᴴ·X·C."""
        frame = self.basis.conj().T @ channels
        return (frame.conj() * (self.shapes @ frame)).sum(1).real.T

    def total(self, channels: Matrix) -> cp.Expression:
        """tr(Cᴴ·X·C)."""
        return self.powers(channels).sum(0) @ self.parts

    def loads(self) -> cp.Expression:
        """diag X."""
        return self.powers(np.eye(len(self.basis))) @ self.parts


class Hermitian(Linear):
    """B·Y·Bᴴ, with Y a Hermitian variable. With its `cone` it is a covariance: W_k, U or Z, in watts."""

    def __init__(self, basis: Matrix) -> None:
        order = basis.shape[1]
        self.Y: Any = cp.Variable((order, order), hermitian=order > 1)
        entries = np.eye(order**2).reshape(-1, order, order)
        if order == 1:
            super().__init__(basis, entries, cp.vec(self.Y, "C"))
        else:
            shapes = np.concatenate([entries + entries.mT, 1j * (entries - entries.mT)]) / 2
            super().__init__(basis, shapes, cp.hstack([cp.vec(part(self.Y), "C") for part in (cp.real, cp.imag)]))
        self.cone = self.Y >> 0 if order > 1 else self.Y >= 0


class Distortion(Linear):
    """Ψ or Θ: diag(unit·y) watts."""

    def __init__(self, unit: Real) -> None:
        self.y: Any = cp.Variable(len(unit))
        self.unit, identity = unit, np.eye(len(unit))
        super().__init__(identity * np.sqrt(unit), identity[:, None] * identity, self.y)
