"""Dense quadratic programs, through DAQP."""

import daqp
import numpy as np

from ..workspace import Floats


def solve_qp(hessian: Floats, gradient: Floats, rows: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Minimise ½ xᵀ H x + gᵀ x with lower ≤ (x, rows · x) ≤ upper. None if no x meets them.

    The variables are scaled to a unit diagonal, since they come in any units, and one that nothing depends on stays
    as near to zero as it can.
    """
    size, diagonal = len(gradient), hessian.diagonal()
    scales = 1.0 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = hessian * scales * scales[:, None]
    scaled.flat[:: size + 1] = 1.0 + 1e-10
    rows = rows * scales
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    lengths[lengths == 0] = 1.0
    units = np.concatenate([scales, lengths])
    x, _, status, _ = daqp.solve(
        scaled, gradient * scales, rows / lengths[:, None], upper / units, lower / units, primal_tol=1e-9
    )
    return x * scales if status > 0 else None
