"""Prints the manual page cmvsd(1), made from the commands' own help."""

import inspect
from collections.abc import Iterator

import click

from cmvsd import __version__
from cmvsd.cli.main import cmvsd

_ENDING = r"""
.SH EXIT STATUS
0 when done, 1 on failure or when doctor finds a problem, and 2 for bad usage or config.
.SH FILES
.TP
.I /etc/cmvsd/cmvsd.toml
The service's config, which explains each key. \fBcmvsd setup\fR writes it.
.TP
.I /etc/cmvsd/group.key
The group's key.
.TP
.I /var/lib/cmvsd
The identity and the ledger. They stay when the package is removed or purged.
.SH SEE ALSO
.I /usr/share/doc/cmvsd/README.md"""


def escaped(text: str) -> str:
    for plain, roff in {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga"}.items():
        text = text.replace(plain, roff)
    return "\n".join(rf"\&{line}" for line in text.splitlines())


def paragraphs(text: str | None) -> Iterator[str]:
    for paragraph in filter(None, inspect.cleandoc(text or "").split("\n\n")):
        if paragraph.startswith("\b"):  # click's mark for lines that stay as they are
            yield f".PP\n.nf\n{escaped(paragraph[1:].strip())}\n.fi"
        else:
            yield f".PP\n{escaped(paragraph)}"


def describe(context: click.Context) -> Iterator[str]:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    yield f".B {escaped(usage)}"
    yield from paragraphs(command.help)
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            yield f".TP\n.B {escaped(record[0])}\n{escaped(record[1])}"
    yield from paragraphs(command.epilog)


def describe_subcommands(context: click.Context) -> Iterator[str]:
    if isinstance(group := context.command, click.Group):
        for name in group.list_commands(context):
            inner = click.Context(group.get_command(context, name), context, name)
            yield f".SS {escaped(inner.command_path)}"
            yield from describe(inner)
            yield from describe_subcommands(inner)


def page() -> str:
    context = click.Context(cmvsd, info_name="cmvsd")
    lines = [
        f'.TH CMVSD 1 "" "cmvsd {__version__}" "User Commands"',
        ".SH NAME\ncmvsd \\- pool the LTE links of nearby devices to stream video",
        ".SH SYNOPSIS",
        *describe(context),
        ".SH COMMANDS",
        *describe_subcommands(context),
    ]
    return "\n".join(lines) + _ENDING


if __name__ == "__main__":
    print(page())
