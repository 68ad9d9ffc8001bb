"""What the server of `tests.forked` loads before it forks. It runs no study, so each fork's run is its first."""

import gc
from importlib import import_module

gc.disable()
for name in ("__main__", "workflow.batch.command", "outputs.plots.gallery"):
    import_module(f"replasso_gwas.{name}")
for name in ("tests.forked", "pytest", "distributed"):
    import_module(name)
first_run = import_module("replasso_gwas.workflow.trait.first_run")
for group in first_run._wanted(first_run.Settings.create({"bed": "b", "genes": "g"})):
    first_run._load(group)
gc.freeze()
gc.enable()
