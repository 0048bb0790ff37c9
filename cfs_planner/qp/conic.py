"""The Clarabel back end: the only one that takes convex quadratic constraints."""

import clarabel
import numpy as np
from scipy import sparse

from cfs_planner.qp.banded import Cholesky
from cfs_planner.qp.problem import Problem, Solution, band_columns, compressed, verified


class ConicSolver:
    """An interior-point method, so it has no warm start."""

    def solve(self, problem: Problem) -> Solution:
        """Solve `problem`, with each bowl u ≥ ½ |w|² as the second-order cone u + ½ ≥ |(u - ½, w)|."""
        cholesky = Cholesky(problem.hessian)
        if not cholesky.definite:
            return Solution("failed")
        # Measured from the unconstrained minimum the cost has no large constant, which would blunt the gap test.
        centre = cholesky.solve(-problem.gradient)
        scale = 1 / np.sqrt(cholesky.least_eigenvalue * problem.hessian[:, 0].max())
        n, rows = len(problem.gradient), problem.rows
        matrix = compressed(rows.columns, rows.values, n)[0].tocsr()
        equal = rows.lower == rows.upper
        below, above = np.isfinite(rows.lower) & ~equal, np.isfinite(rows.upper) & ~equal
        blocks = [matrix[equal], -matrix[below], matrix[above]]
        bounds = [rows.lower[equal], -rows.lower[below], rows.upper[above]]
        cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(int(below.sum() + above.sum()))]
        if problem.bowls:
            values, columns, lengths = [], [], []
            for bowl in problem.bowls:
                height = 2 + len(bowl.factor)
                values += [bowl.slope, bowl.slope, bowl.factor.ravel()]
                columns += [bowl.columns] * height
                lengths += [len(bowl.columns)] * height
                bounds += [np.array([0.5 - bowl.bound, -0.5 - bowl.bound]), -bowl.centre]
                cones.append(clarabel.SecondOrderConeT(height))
            entries = -np.concatenate(values), np.concatenate(columns), np.cumsum([0, *lengths])
            blocks.append(sparse.csr_matrix(entries, (len(lengths), n)))
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
        a = sparse.vstack(blocks, format="csc")
        p, b = (
            compressed(band_columns(problem.hessian), problem.hessian * scale, n)[0],
            np.concatenate(bounds) - a @ centre,
        )
        result = clarabel.DefaultSolver(p, np.zeros(n), a, b, cones, settings).solve()
        status = str(result.status)
        if status in ("Solved", "AlmostSolved"):
            return verified(problem, centre + result.x)
        return Solution("infeasible" if "PrimalInfeasible" in status else "failed")
