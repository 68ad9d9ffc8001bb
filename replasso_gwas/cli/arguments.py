"""Command lines as PLINK's users type them, put into the form that click parses. It holds for every command."""

import logging
import os
import re
from dataclasses import dataclass, field

import click

from replasso_gwas.cli.equivalents import ALIASES, EQUIVALENTS
from replasso_gwas.cli.process import Commands, logging_to_stderr
from replasso_gwas.errors import InputError, quoted
from replasso_gwas.runtime.log import recording

log = logging.getLogger(__name__)

# A negative number, such as a missing code, is a value.
_FLAG = re.compile(r"--|-[^\d.]")


class PlinkStyleCommands(Commands):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        return name, command, words if command is None or ctx.resilient_parsing else _rewritten(command, words)


def warn_of_usage(message: str) -> None:
    """Shows the warning now, and leaves it for the job's own log."""
    click.get_current_context().with_resource(recording())
    with logging_to_stderr(quiet=True):
        log.warning("%s", message)


@dataclass
class _Use:
    """One appearance of an option, with the words that follow it."""

    flag: str
    option: click.Option | None
    values: list[str] = field(default_factory=list)


def _rewritten(command: click.Command, words: list[str]) -> list[str]:
    if isinstance(command, click.Group):
        child = command.commands.get(words[0]) if words else None
        return [words[0], *_rewritten(child, words[1:])] if child else words
    options = {flag: option for option in command.params if isinstance(option, click.Option) for flag in option.opts}
    uses, free = _parsed(words, options)
    if uses and (last := uses[-1]).option and not last.option.is_flag and not last.values:
        # Click says that the value is missing.
        return [last.flag]
    if not free and any(isinstance(parameter, click.Argument) for parameter in command.params):
        free = _reclaimed_folder(uses)
    _warn_of_repeats(uses)
    flags = [word for use in uses for word in [f"{use.flag}={value}" for value in use.values] or [use.flag]]
    return [*flags, "--", *free] if free else flags


def _parsed(words: list[str], options: dict[str, click.Option]) -> tuple[list[_Use], list[str]]:
    """The options, and the words that belong to none. One that may repeat takes every word up to the next flag."""
    uses: list[_Use] = []
    free: list[str] = []
    rest = iter(words)
    for word in rest:
        if word == "--":
            free += rest
        elif _FLAG.match(word):
            flag, joined, value = word.partition("=")
            flag = ALIASES[flag] if ALIASES.get(flag) in options else flag
            if (option := options.get(flag)) is None:
                _name_equivalent(flag, options)
            uses.append(_Use(flag, option, [value] if joined else []))
            if option and not option.is_flag and not joined and (first := next(rest, None)) is not None:
                if first in options:
                    raise InputError(f"{flag} needs a value, but {first} follows it. Give one, or drop the flag.")
                uses[-1].values.append(first)
        elif uses and uses[-1].option and uses[-1].option.multiple:
            uses[-1].values.append(word)
        else:
            free.append(word)
    return uses, free


def _name_equivalent(flag: str, options: dict[str, click.Option]) -> None:
    advice = EQUIVALENTS.get(flag, "")
    if (ours := re.search(r"--[a-z-]+", advice)) and ours[0] in options:
        raise InputError(f"{flag} is a flag of PLINK or regenie, not of replasso-gwas. {advice}")


def _reclaimed_folder(uses: list[_Use]) -> list[str]:
    """RESULT may stand after a list. It is then the last word of one: a folder, if any is."""
    lists = [use.values for use in uses if len(use.values) > 1]
    folders = [values for values in lists if os.path.isdir(values[-1])]
    return [(folders or lists)[-1].pop()] if lists else []


def _warn_of_repeats(uses: list[_Use]) -> None:
    given: dict[str, list[str]] = {}
    for use in uses:
        if use.option and not use.option.multiple:
            given.setdefault(use.flag, []).extend(use.values)
    for flag, values in given.items():
        if dropped := [quoted(value, 200) for value in dict.fromkeys(values) if value != values[-1]]:
            used = quoted(values[-1], 200)
            warn_of_usage(f"{flag} takes one value, so its last, {used}, is used and not {' or '.join(dropped)}")
