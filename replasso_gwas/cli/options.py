"""Command-line options, built from the settings."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from replasso_gwas.errors import InputError
from replasso_gwas.settings.options import flag_name
from replasso_gwas.settings.settings import OPTIONS

_METAVARS = {Path: "FILE", int: "N", float: "X"}
_IS_BRIEF = f"{__name__}.is_brief"

quiet_option = click.option("--quiet", is_flag=True, help="Log only warnings and errors.")


class SectionedOption(click.Option):
    section = "Options"


class SectionedCommand(click.Command):
    """--help lists a long set of options under headings. -h, or no argument, lists just the `common` ones.

    `common` has, under each heading, a line of help for each flag.
    """

    def __init__(self, *arguments: Any, common: Mapping[str, Mapping[str, str]], **details: Any) -> None:
        super().__init__(*arguments, **details)
        self.common = common

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_IS_BRIEF] = not args or ("-h" in args and "--help" not in args)
        return super().parse_args(ctx, args)

    def get_help_option(self, ctx: click.Context) -> click.Option | None:
        if option := super().get_help_option(ctx):
            option.help = "-h shows the options that most runs need, and --help shows all."
        return option

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if not ctx.meta.get(_IS_BRIEF):
            super().format_help(ctx, formatter)
            return
        self.format_usage(ctx, formatter)
        summary, *_, examples = inspect.cleandoc(self.help or "").split("\n\n")
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_text(f"{summary}\n\n{examples}")
        usages = {
            option.opts[0]: f"{option.opts[0]} {option.metavar or ''}"
            for option in self.params
            if isinstance(option, click.Option)
        }
        width = max(len(usages[flag]) for lines in self.common.values() for flag in lines)
        for title, lines in self.common.items():
            with formatter.section(title):
                formatter.write_dl([(usages[flag].ljust(width), line) for flag, line in lines.items()])
        formatter.write_paragraph()
        formatter.write_text(f"'{ctx.command_path} --help' shows all the options.")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections.setdefault(getattr(parameter, "section", "General"), []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)


def setting_options(
    *names: str, declared_by: type | None = None, reworded: Mapping[str, str] | None = None
) -> Callable[[Any], Any]:
    """Adds the options of these settings, or of all. They arrive as text, and None where they were not given.

    `reworded` has the help of those that act otherwise in this command than in `run`.
    """

    def decorate(command: Any) -> Any:
        for field in fields(declared_by) if declared_by else OPTIONS.values():
            if names and field.name not in names:
                continue
            option, default = field.metadata["option"], field.default
            shown = f"{default:g}" if isinstance(default, float) else default
            help = option.help if default in (None, ()) or option.kind is bool else f"{option.help} Default: {shown}."
            if len(option.choices) > 4:
                help += f" One of {', '.join(option.choices)}."
            choices = "|".join(option.choices) if len(option.choices) <= 4 else "NAME"
            parameter = SectionedOption(
                [flag_name(field.name), field.name],
                help=(reworded or {}).get(field.name, help),
                metavar=None if option.kind is bool else option.metavar or choices or _METAVARS[option.kind],
                is_flag=option.kind is bool or None,
                multiple=default == (),
            )
            parameter.section = option.section
            command.params.append(parameter)
        return command

    return decorate


def given(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None and value is not False and value != ()}


def required_out(out: str | Path | None) -> Path:
    if not out:
        raise InputError("--out is missing. Give a folder for the results.")
    return Path(os.path.expanduser(out))
