"""Run by each version's own Python, to print as JSON what cannot be listed from outside.

It names no private module, since those move between versions. It looks through the package for:

    the commands    a click group called `cmvsd`
    the routes      a class `Routes`, with a method `table`
    decoding.json   a module with `Limit`, `read_limits` and `write_limits`

Most answers are lists of facts, worded so that a compatible version has all those of an older one.
"""

import dataclasses
import functools
import importlib
import inspect
import json
import pkgutil
import sys
from pathlib import Path

import click

import cmvsd
import cmvsd.auction


@functools.cache
def module_with(*names):
    for found in pkgutil.walk_packages(cmvsd.__path__, "cmvsd."):
        if found.name.endswith("__main__"):
            continue
        with open(importlib.util.find_spec(found.name).origin) as file:
            source = file.read()
        if all(name in source for name in names):  # to import everything would be slow
            module = importlib.import_module(found.name)
            if all(hasattr(module, name) for name in names):
                return module
    sys.exit(f"No module of cmvsd has {names}. Tell {__file__} what they are called now.")


def commands(command, path):
    yield path
    context = click.Context(command, **command.context_settings)
    parameters = command.get_params(context)
    arguments = [each for each in parameters if isinstance(each, click.Argument)]
    for each in parameters:
        if each in arguments:
            names, takes = [f"argument {arguments.index(each)}"], each.nargs
        else:
            names = each.opts + each.secondary_opts
            takes = 0 if each.is_flag or each.count else each.nargs
        for name in names:
            yield f"{path} {name} takes {takes} values"
            if takes == -1:  # which is any number
                yield f"{path} {name} takes 1 values"
            yield from (f"{path} {name} may be {c}" for c in getattr(each.type, "choices", ()))
    yield f"{path} requires {sum(each.required for each in parameters)} parameters"
    if isinstance(command, click.Group):
        if command.invoke_without_command:
            yield f"{path} runs without a subcommand"
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), f"{path} {name}")


def library():
    for name in cmvsd.auction.__all__:
        thing = getattr(cmvsd.auction, name)
        yield name
        if callable(thing):
            parameters = inspect.signature(thing).parameters.values()
            for place, each in enumerate(parameters):
                if each.kind <= each.VAR_POSITIONAL:
                    yield f"{name} takes {each.name} in place {place}"
                if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY, each.VAR_KEYWORD):
                    yield f"{name} takes {each.name} by name"
                if each.default is not each.empty:
                    yield f"{name} defaults to {each.name}={each.default!r}"
            yield f"{name} requires {[p.name for p in parameters if p.default is p.empty]}"
        if isinstance(thing, type):
            yield from (f"{name}.{member}" for member in dir(thing) if member[0] != "_")


def describe():
    return {
        "commands": list(commands(module_with("cmvsd", "click", "main").cmvsd, "cmvsd")),
        "library": list(library()),
    }


def routes():
    return [(each.method, each.path) for each in module_with("Routes").Routes(None).table()]


def limits_module():
    return module_with("read_limits", "write_limits", "FORMAT_VERSION")


def read_limits(path):
    limits = limits_module().read_limits(Path(path), ())
    return {codec: dataclasses.asdict(limit) for codec, limit in limits.items()}


def write_limits(path):
    """Writes the file as a daemon does whose decoder was too slow, and returns what it holds."""
    module = limits_module()
    module.write_limits(Path(path), (), {"h264": module.Limit(4e7, 600.0, 25.5)})
    return read_limits(path)


if __name__ == "__main__":
    questions = {each.__name__: each for each in (describe, routes, read_limits, write_limits)}
    print(json.dumps(questions[sys.argv[1]](*sys.argv[2:])))
