"""A plain, dense mixed model, and a small simulated study of siblings."""

import numpy as np
from scipy import linalg, optimize, special

from tests.helpers import Toy, draw_genotypes, standardised


def projection(V, Z):
    inverse = np.linalg.inv(V)
    return inverse - inverse @ Z @ np.linalg.solve(Z.T @ inverse @ Z, Z.T @ inverse)


def restricted_deviance(V, Z, y, is_profiled):
    quadratic = y @ projection(V, Z) @ y
    determinants = np.linalg.slogdet(V)[1] + np.linalg.slogdet(Z.T @ np.linalg.solve(V, Z))[1]
    return determinants + ((len(y) - Z.shape[1]) * np.log(quadratic) if is_profiled else quadratic)


def lowest(function, highest):
    return optimize.minimize_scalar(function, bounds=(0, highest), method="bounded", options={"xatol": 1e-6}).x


def linear_covariance(K, h):
    return h * K + (1 - h) * np.eye(len(K))


def reml(K, Z, y):
    return lowest(lambda h: restricted_deviance(linear_covariance(K, h), Z, y, True), 0.99)


def pql(K, Z, y):
    """tau, V, the working response and the fixed effects."""
    eta = np.zeros(len(y))
    for _ in range(15):
        mu = special.expit(eta)
        noise, working = np.diag(1 / (mu * (1 - mu))), eta + (y - mu) / (mu * (1 - mu))
        tau = lowest(lambda t, noise=noise, z=working: restricted_deviance(noise + t * K, Z, z, False), 20)
        V = noise + tau * K
        eta = working - noise @ projection(V, Z) @ working
    return tau, V, working, np.linalg.solve(Z.T @ np.linalg.solve(V, Z), Z.T @ np.linalg.solve(V, working))


def scaled(K):
    return K / (np.diag(K).mean() - K.mean())


class Siblings(Toy):
    """Sibships of four, scattered through the files, on four chromosomes. `pedigree` is their expected K."""

    def __init__(self, folder, n=320, p=400, missing=0.01):
        super().__init__(folder, n, p, missing=0)
        rng = np.random.default_rng(1)
        self.family = rng.permutation(n) // 4
        haplotypes = np.array([draw_genotypes(rng, n // 4, p, 0) // 2 for _ in range(4)])
        haplotypes = np.where(rng.random(haplotypes.shape) < 0.15, 1, haplotypes)[:, self.family]
        strands = rng.integers(2, size=(2, n, p // 10)).repeat(10, axis=2)
        self.counts = np.where(strands[0], *haplotypes[:2]) + np.where(strands[1], *haplotypes[2:])
        self.pedigree = 0.5 * (self.family[:, None] == self.family) + 0.5 * np.eye(n)
        self.background = linalg.cholesky(self.pedigree, lower=True) @ rng.normal(size=n)
        self.level = self.background + 0.9 * standardised(self.counts)[:, 55] + self.age / 30 + 0.7 * rng.normal(size=n)
        self.status = (
            1.5 * (self.background + 1.2 * standardised(self.counts)[:, 55]) + rng.logistic(size=n) > 0.7
        ) * 1
        self.counts[rng.random((n, p)) < missing] = np.nan
        self.bim["chrom"], self.bim["pos"] = (1 + np.arange(p) * 4 // p).astype(str), 200_000 * np.arange(1, p + 1)
        self.bed, self.covar = self.write_fileset("study"), self.table("age.txt", age=self.age)
        self.genes = self.write("genes.bed", [(c, 0, 10**8, f"G{c}") for c in "1234"])
        self.pheno = self.table("traits.txt", level=self.level, status=self.status)
        self.defaults = {"pheno": self.pheno, "pheno_name": "level", "covar": self.covar}
        self.Z, self.X = np.column_stack([np.ones(n), self.age]), standardised(self.counts)
        self.K = scaled(self.X @ self.X.T / p)

    def write_sparse(self, K):
        self.write("k.grm.id", list(zip(self.fids, self.iids, strict=True)))
        return self.write("k.grm.sp", [(i, j, K[i, j]) for i, j in np.argwhere(np.tril(K))])

    def write_dense(self, K):
        np.savetxt(self.folder / "k.cXX.txt", K, delimiter="\t")
        return self.folder / "k.cXX.txt"
