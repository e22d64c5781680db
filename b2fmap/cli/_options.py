"""Arguments that several commands share."""

from pathlib import Path

import click

drives_argument = click.argument("drives", metavar="DRIVE...", nargs=-1, required=True, type=click.Path(path_type=Path))
