"""Long paths, on a grid of lambdas. The objective and the rule for the weights are those of the exact path.

    Choose the next lambda, and when to stop        steps.next_step
    Solve on the working set                        descent.Descent.solve
        propose a step from local LD                local_ld.LocalLd.propose
        let the variants enter one at a time        weights.Weights.enter
    Check all variants, and choose the next set     check.check_fit
    From statistics, where local LD is all there is  correlations.follow_windows

Local LD only proposes steps, so its errors cost time and never accuracy. No matrix of all pairs of picks is formed.
"""
