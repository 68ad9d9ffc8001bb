"""The RepLasso path: arrays in, frozen dataclasses out.

Algorithm 1 of Wauthier and Donnelly (2014), in reading order:

    The paper                                Here
    X, y, the partition G, and theta         problem.Problem, penalty.Penalty
    while lambda > 0                         follow.follow_path, which calls walker.Walker.next_knot
    Stage 1: add or delete a variable        walker.Walker._add_or_delete
        s_M += theta / (|G| - 1)             penalty.Penalty.rises
    Stage 2: the direction w_A               homotopy.Segment.direction, solved by hessian.Hessian
    Stage 3: the smallest rho                homotopy.Segment.predict_event
    Stage 4: step to lambda - rho            homotopy.Tangent.coefficients_at
    IRLS around stages 2 to 4 (section 6)    irls.Irls.find_event
    The constraint function Omega            penalty.Penalty.omega

Its symbols: A is `active` (or `model`, with the covariates first), s is `weights`, sgn(X_A' r) s_A is `bounds`,
X' (y - y_bar) / n is `gradient`, rho is `fall`, and L is `event`. Here lambda has the objective's 1 / n, and w_A is
not normalised, so that the step in lambda is rho.

The paper has no screening. `follow` walks on a few hundred variables, and `screening.verify` checks the rest.
Nor does it have long paths, which `grid` takes on from the last knot, or summary statistics:
`summary.follow_loci` hands the same walker a loss made of correlations.
"""
