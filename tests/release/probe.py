"""Run by each version's own Python, to print as JSON what cannot be listed from outside.

It names no private module, since those move between versions. It looks through the package for:

    the commands    a click group called `cmvsd`
    the routes      a class `Routes`, with a method `table`
    the wire codec  a module with `KINDS`, `encode` and `decode`

Most answers are lists of facts, worded so that a compatible version has all those of an older one.
"""

import dataclasses
import enum
import functools
import importlib
import inspect
import itertools
import json
import pkgutil
import sys
from types import NoneType, UnionType
from typing import Annotated, Union, get_args, get_origin, get_type_hints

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


def fields_of(record):
    hints = get_type_hints(record, include_extras=True)
    return [(field, hints[field.name]) for field in dataclasses.fields(record)]


def schema(hint, path):
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        yield f"{path} is within {dataclasses.astuple(inner[1])}"
        yield from schema(inner[0], path)
    elif origin in (Union, UnionType):
        for each in inner:
            yield from schema(each, path)
    elif origin is tuple:
        yield from schema(inner[0], f"{path}[]")
    elif dataclasses.is_dataclass(hint):
        fields = fields_of(hint)
        yield f"{path} requires {sum(f.default is dataclasses.MISSING for f, _ in fields)} fields"
        for place, (field, field_hint) in enumerate(fields):
            yield from schema(field_hint, f"{path}.{place}:{field.name}")
            if field.default is not dataclasses.MISSING:
                yield f"{path}.{place}:{field.name} defaults to {field.default}"
    elif issubclass(hint, enum.Enum):
        yield from (f"{path} has {member.name} = {member.value}" for member in hint)
    else:
        yield f"{path} may be {'nil' if hint is NoneType else hint.__name__}"


def example(hint, numbers, low=0, high=2**53):
    """A value in which, as far as the limits allow, no two numbers are alike."""
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        return example(inner[0], numbers, *dataclasses.astuple(inner[1]))
    if origin in (Union, UnionType):
        return example(inner[0], numbers)
    if origin is tuple:
        return tuple(example(each, numbers) for each in inner if each is not ...)
    if dataclasses.is_dataclass(hint):
        return hint(*(example(each, numbers) for _, each in fields_of(hint)))
    if issubclass(hint, enum.Enum):
        return hint(1)  # not the last, which an older version may not know
    number = next(numbers)
    text = f"text{number}"
    values = {bool: number % 2 == 0, int: min(max(number, low), high), str: text}
    return text.encode().ljust(16) if hint is bytes else values[hint]


def by_name(value):
    if dataclasses.is_dataclass(value):
        return {f.name: by_name(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return {str(place): by_name(item) for place, item in enumerate(value)}
    return value.name if isinstance(value, enum.Enum) else repr(value)


def wire():
    return module_with("KINDS", "encode", "decode")


def describe():
    kinds = wire().KINDS.items()
    examples = [example(record, itertools.count(1)) for _, record in kinds]
    return {
        "commands": list(commands(module_with("cmvsd", "click", "main").cmvsd, "cmvsd")),
        "library": list(library()),
        "wire": [fact for kind, cls in kinds for fact in schema(cls, f"{kind}:{cls.__name__}")],
        "examples": {wire().encode(each).hex(): by_name(each) for each in examples},
    }


def routes():
    return [(each.method, each.path) for each in module_with("Routes").Routes(None).table()]


def decode(*messages):
    return {each: by_name(wire().decode(bytes.fromhex(each))) for each in messages}


if __name__ == "__main__":
    question = {"describe": describe, "routes": routes, "decode": decode}[sys.argv[1]]
    print(json.dumps(question(*sys.argv[2:])))
