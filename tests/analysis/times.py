"""A toy study with a simulated time to an event, and Cox regression written out in full."""

import numpy as np

from tests.helpers import Toy, standardised

CAUSAL = [4, 27]


def cohort(folder, n=600, p=40, is_delayed=True, rate=0.05, **toy_options):
    """Ages are rounded, so some are tied. The age at entry is a covariate, and all but tells who is at risk."""
    toy, rng = Toy(folder, n, p, **toy_options), np.random.default_rng(5)
    toy.entry = toy.age * 1.0 if is_delayed else np.zeros(n)
    hazard = rate * np.exp(standardised(toy.counts)[:, CAUSAL] @ [0.6, -0.45] + (toy.age - 50) / 40)
    waits, ends = rng.exponential(1 / hazard), rng.uniform(4, 12, n)
    toy.exit, toy.event = toy.entry + np.ceil(20 * np.minimum(waits, ends)) / 20, (waits < ends) * 1
    toy.exit = toy.exit.round(2)
    toy.defaults = {"pheno_name": "exit", "event_name": "died", "entry_name": "entry" if is_delayed else None}
    toy.defaults |= {"pheno": write_times(toy), "covar": toy.table("age.txt", age=toy.age)}
    return toy


def write_times(toy, **columns):
    return toy.table("times.txt", **{"exit": toy.exit, "died": toy.event, "entry": toy.entry} | columns)


def risk_sets(entry, exit, event):
    """(events, samples): who is at risk at each event."""
    times = exit[event == 1, None]
    return (entry < times) & (times <= exit)


def log_likelihood(entry, exit, event, eta):
    return eta[event == 1].sum() - np.log(risk_sets(entry, exit, event) @ np.exp(eta)).sum()


def pairs_in_order(entry, exit, event, score):
    is_tied = (exit[event == 1, None] == exit) & (event == 1)
    comparable = risk_sets(entry, exit, event) & ~is_tied
    return (1 + np.sign(score[event == 1, None] - score)[comparable].mean()) / 2
