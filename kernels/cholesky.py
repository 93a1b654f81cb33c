"""Cholesky's method for small matrices, which may be singular."""

import math

from kernels.jit import Floats, lean

# A pivot within this share of its diagonal entry is rounding: the row follows from earlier ones.
_DEPENDENT = 1e-14


@lean
def factor(M: Floats, L: Floats) -> bool:
    """Set the lower triangle of L, with L Lᵀ = M. False if M has a negative eigenvalue."""
    is_positive = True
    for i in range(len(M)):
        diagonal = M[i, i]  # L may be M itself.
        for j in range(i + 1):
            entry = M[i, j]
            for k in range(j):
                entry -= L[i, k] * L[j, k]
            if i != j:
                L[i, j] = entry / L[j, j] if L[j, j] > 0.0 else 0.0
            else:
                L[i, i] = math.sqrt(entry) if entry > _DEPENDENT * diagonal else 0.0
                is_positive = is_positive and entry >= -1e4 * _DEPENDENT * diagonal
    return is_positive


@lean
def solve(L: Floats, x: Floats) -> None:
    """x ← (L Lᵀ)⁻¹ x, with 0 for the rows that follow from others."""
    for i in range(len(x)):
        for k in range(i):
            x[i] -= L[i, k] * x[k]
        x[i] = x[i] / L[i, i] if L[i, i] > 0.0 else 0.0
    for i in range(len(x) - 1, -1, -1):
        x[i] = x[i] / L[i, i] if L[i, i] > 0.0 else 0.0
        for k in range(i):
            x[k] -= L[i, k] * x[i]
