"""The public names of whichever release is installed: what a program may import, pass and type."""

import importlib
import inspect

import click

from b2fmap.server.cli import main

PACKAGES = ("b2fmap", "b2fmap.importers", "b2fmap.server", "b2fmap.vehicle")


def _parameters(function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return []
    return [
        {"name": each.name, "positional": each.kind != each.KEYWORD_ONLY, "required": each.default is each.empty}
        for each in parameters
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def signatures():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            public = getattr(package, name)
            found[f"{package.__name__}.{name}"] = _parameters(public)
            for method, function in inspect.getmembers(public, inspect.isfunction):
                if not method.startswith("_"):
                    found[f"{package.__name__}.{name}.{method}"] = _parameters(function)
    return found


def flags(command=main, name="b2fmap"):
    """Such as `b2fmap token create --right`."""
    context = click.Context(command)
    found = [f"{name} {flag}" for each in command.params if isinstance(each, click.Option) for flag in each.opts]
    for part in command.list_commands(context) if isinstance(command, click.Group) else []:
        found += flags(command.get_command(context, part), f"{name} {part}")
    return found
