"""`cmvsd completion`."""

from pathlib import Path

import click
from click.shell_completion import get_completion_class

from cmvsd.cli.options import config_option


@click.command(
    "completion",
    epilog="""\b
Examples:
  eval "$(cmvsd completion bash)"                                  in ~/.bashrc
  cmvsd completion fish > ~/.config/fish/completions/cmvsd.fish
""",
)
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"], case_sensitive=False))
@config_option
@click.pass_context
def command(context: click.Context, shell: str, config_path: Path | None) -> None:
    """Print a script that makes your shell complete commands and options."""
    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(context.find_root().command, {}, "cmvsd", "_CMVSD_COMPLETE").source())
