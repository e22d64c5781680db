"""The `b2fmap` command: the library's subcommands and the server's together."""

import atexit
import gc
import importlib
import pkgutil
from typing import Any

import click

from b2fmap import cli
from b2fmap.errors import B2FMapError
from b2fmap.server import commands


def _modules() -> dict[str, str]:
    """The module of each subcommand."""
    return {
        module.name.removesuffix("_"): f"{package.__name__}.{module.name}"
        for package in (cli, commands)
        for module in pkgutil.iter_modules(package.__path__)
        if not module.name.startswith("_")
    }


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(_modules())

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        module = _modules().get(name)
        if module is None:
            return None
        return getattr(importlib.import_module(module), module.rpartition(".")[2])

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly
        except OSError as error:
            raise click.ClickException(
                f"{error.filename}: {error.strerror}" if error.filename else str(error)
            ) from error
        except B2FMapError as error:
            raise click.ClickException(" ".join(str(error).splitlines())) from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="b2fmap", prog_name="b2fmap")
def main() -> None:
    """B2F-Map: the open server for crowd-sourced lane maps."""
    atexit.register(gc.freeze)  # Python would search all objects for garbage as it ends, for a third of a second


if __name__ == "__main__":
    main(prog_name="b2fmap")
