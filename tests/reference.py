"""RepLasso written plainly and slowly, and a check of any path. Neither shares code with the package."""

import numpy as np
from scipy.special import expit


def _mean(eta, family):
    return expit(eta) if family == "logistic" else eta


def pair_gains(X, theta_ld, is_near=True):
    """(p, p): what each variant's entry adds to each other's weight."""
    centred = X - X.mean(axis=0)
    unit = centred / np.where(np.ptp(X, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)
    r2 = (unit.T @ unit) ** 2
    return theta_ld * r2 * (r2 >= 0.1 - 1e-12) * is_near


def _raise_weights(weights, groups, entering, active, theta, pairs):
    if pairs is not None:
        weights += pairs[entering] * [j not in active for j in range(len(weights))]
    mates = np.flatnonzero(groups == groups[entering])
    if groups[entering] >= 0 and len(mates) > 1:
        weights[[j for j in mates if j not in active]] += theta / (len(mates) - 1)


def slow_path(X, y, Z, groups, theta, family, n_events, pairs=None):
    """Lowers lambda by 1% at a time until a condition breaks, then bisects. Returns (lambda, event, variable)."""
    n, active, signs, weights, events = len(y), [], [], np.ones(X.shape[1]), []

    def breaches(lam):
        D = np.column_stack([Z, X[:, active]])
        pull = lam * np.append(np.zeros(Z.shape[1]), weights[active] * signs)
        b = np.zeros(D.shape[1])
        for _ in range(12 if family == "logistic" else 1):
            mu = _mean(D @ b, family)
            w = mu * (1 - mu) if family == "logistic" else np.ones(n)
            b += np.linalg.solve(D.T * w @ D / n, D.T @ (y - mu) / n - pull)
        gradient = X.T @ (y - _mean(D @ b, family)) / n
        breach = np.abs(gradient) - lam * weights
        # A copy of an active variant may lie on its bound, but cannot enter.
        breach[(np.abs(X.T @ X[:, active]) > (1 - 1e-12) * np.square(X).sum(axis=0)[:, None]).any(axis=1)] = -1
        breach[active] = -b[Z.shape[1] :] * signs
        return breach, gradient

    high = 2 * np.abs(breaches(1.0)[1]).max()
    while len(events) < n_events:
        assert high > 1e-7, "the path has fewer events"
        low = 0.99 * high
        if breaches(low)[0].max() > 0:
            for _ in range(35):
                middle = (low + high) / 2
                low, high = (middle, high) if breaches(middle)[0].max() > 0 else (low, middle)
            breach, gradient = breaches(low)
            # Of copies and mirrors, the first.
            j = int((breach >= breach.max() - 1e-15).argmax())
            events.append((low, "leave" if j in active else "enter", j))
            if j in active:
                del signs[active.index(j)], active[active.index(j)]
            else:
                active.append(j)
                signs.append(np.sign(gradient[j]))
                _raise_weights(weights, groups, j, active, theta, pairs)
        high = low
    return events


def breaches_of_tables(results, X, y, Z, family, gains, check_signs=True):
    """For each model in coefficients.tsv, its largest breach of the optimality conditions, over lambda.

    `gains(j)` is what the entry of column j adds to each weight. The weights are replayed from path.tsv.
    """
    weights, active, found = np.ones(X.shape[1]), np.zeros(X.shape[1], bool), []
    models, columns = dict(list(results.coefficients.groupby("knot"))), results.variants["index"].to_numpy()
    rows = results.path[["knot", "lambda", "event", "index", "n_active"]].to_numpy().tolist()
    for knot, lam, event, index, n_active in rows:
        if event != "stop":
            j = np.searchsorted(columns, index)
            assert active[j] == (event == "leave")
            active[j] = event == "enter"
            weights += gains(j) * ~active if event == "enter" else 0
        assert active.sum() == n_active
        if knot not in models or (results.path["exact"][knot] and event != "stop"):
            continue
        own, beta = np.searchsorted(columns, models[knot]["index"]), models[knot]["beta_std"].to_numpy()
        assert active[own].all()
        np.testing.assert_allclose(models[knot]["weight"], weights[own], rtol=1e-9)
        eta = X[:, own] @ beta
        for _ in range(8 if family == "logistic" else 1):
            mu = _mean(eta, family)
            w = mu * (1 - mu) if family == "logistic" else np.ones(len(y))
            eta = eta + Z @ np.linalg.solve(Z.T * w @ Z, Z.T @ (y - mu))
        gradient = X.T @ (y - _mean(eta, family)) / (len(y) * lam)
        breach = np.abs(gradient) - weights
        breach[own] = np.abs(gradient[own] - np.sign(beta if check_signs else gradient[own]) * weights[own])
        found.append(breach.max())
    return np.array(found)


def worst_breach(path, X, y, groups, theta, family, check_signs=True, pairs=None):
    """The largest relative breach of the optimality conditions, at the knots of a path with an intercept."""
    weights, active, worst = np.ones(X.shape[1]), set(), 0.0
    for lam, event, j, coef, intercept in zip(
        path.lambdas, path.events, path.variables, path.coefs, path.intercepts, strict=True
    ):
        assert set(np.flatnonzero(coef)) <= active
        if lam < 1e-9 * path.lambdas[0] or lam == 0:
            continue
        ratio = X.T @ (y - _mean(intercept + X @ coef, family)) / len(y) / (lam * weights)
        worst = max(worst, np.abs(ratio).max() - 1)
        for k in active | ({j} if event == "enter" else set()):
            worst = max(worst, abs(ratio[k] - np.sign(coef[k] if coef[k] and check_signs else ratio[k])))
        if event == "leave":
            assert coef[j] == 0
            active.remove(j)
        elif event == "enter":
            active.add(j)
            _raise_weights(weights, groups, j, active, theta, pairs)
    return worst
