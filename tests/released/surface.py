"""All that a user's program can depend on, as a sorted list of lines.

To record a release: python -m tests.released.surface > tests/released/VERSION.txt
"""

import inspect
import json
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import click

import replasso_gwas
from replasso_gwas import estimators
from replasso_gwas.cli.main import main
from tests.helpers import Toy, invoke


def flags(command=main, name=""):
    name = f"{name} {command.name}".strip()
    for child in getattr(command, "commands", {}).values():
        yield from flags(child, name)
    for parameter in command.params:
        for flag in parameter.opts:
            yield f"{name} {flag}" + " VALUE" * (isinstance(parameter, click.Option) and not parameter.is_flag)
            if parameter.multiple:
                yield f"{name} {flag} may repeat"
            for choice in choices(parameter):
                yield f"{name} {flag} {choice}"


def choices(parameter):
    listed = (getattr(parameter, "help", None) or "").partition("One of ")[2].rstrip(".").split(", ")
    inline = parameter.metavar.split("|") if "|" in (parameter.metavar or "") else []
    return filter(None, [*getattr(parameter.type, "choices", ()), *listed, *inline])


def signature(name, function):
    """A parameter's position counts only where it may be passed by position."""
    parameters = [p for p in inspect.signature(function).parameters.values() if not p.name.startswith("_")]
    for position, parameter in enumerate(parameters):
        place = position if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else parameter.kind.description
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({place}: {parameter.name}{default})"
    required = [p.name for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
    yield f"{name} needs no more than ({', '.join(required)})"


def python_names():
    for module in (replasso_gwas, estimators):
        for short_name in module.__all__:
            name, member = f"{module.__name__}.{short_name}", getattr(module, short_name)
            yield name
            if inspect.isclass(member) and issubclass(member, Exception):
                yield from (f"{name} is a {base.__name__}" for base in member.__mro__[1:-3])
            elif callable(member):
                yield from signature(name, member)
            if is_dataclass(member):
                yield from (f"{name}.{field.name}" for field in fields(member) if not field.name.startswith("_"))
            for method, function in inspect.getmembers(member, inspect.isfunction):
                if function.__module__.startswith("replasso_gwas") and not method.startswith("_"):
                    yield from signature(f"{name}.{method}", function)


def json_keys(content, name, depth=2):
    for key, value in content.items():
        yield f"{name} {key}"
        if depth > 1 and isinstance(value, dict):
            yield from json_keys(value, f"{name} {key}", depth - 1)


def files(folder):
    toy = Toy(folder)
    everything = {"cv": 2, "stability": 2, "compare_lasso": True, "hwe": 1e-6}
    several = toy.table("several.txt", y=toy.level, time=20 - toy.level, event=toy.status.astype(int))
    timed = {"pheno": several, "pheno_name": "time", "event_name": "event"}
    covar = toy.table("covar.txt", site=toy.site)
    commands = {
        "run": (["run"], toy.options(**everything)),
        "run linear": (["run"], toy.options(cv=2, no_plots=True, pheno=toy.table("y.txt", y=toy.level))),
        "predict": (["predict", folder / "run"], {"bed": toy.bed}),
        "predict judged": (["predict", folder / "run linear"], {"bed": toy.bed, "pheno": several, "covar": covar}),
        "run cox": (["run"], toy.options(cv=2, no_plots=True, **timed)),
        "run traits": (["run"], toy.options(no_plots=True, pheno=several, pheno_name="y,event")),
        "coloc": (["coloc", folder / "run linear", folder / "run traits/y"], {"no_plots": True}),
        "simulate": (["simulate"], {"samples": 50, "variants": 300, "causal_genes": 1}),
        "regional": (["reproduce", "ankylosing-spondylitis"], {"replicates": 1}),
        "synthetic": (["reproduce", "synthetic"], {"replicates": 1}),
    }
    for name, (words, options) in commands.items():
        result = invoke(*words, out=folder / name, **options)
        assert result.exit_code == 0, result.output
        for file in (folder / name).iterdir():
            yield f"{name} writes {file.name}"
            if file.suffix in (".tsv", ".txt"):
                header = file.read_text().partition("\n")[0].split("\t")
                yield from (f"{name} {file.name} column {n} is {column}" for n, column in enumerate(header, 1))
            elif file.suffix == ".json":
                yield from json_keys(json.loads(file.read_text()), f"{name} {file.name} has")


def surface(folder):
    return sorted({*flags(), *python_names(), *files(folder)})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(surface(Path(scratch))))
