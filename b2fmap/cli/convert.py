"""`b2fmap convert`."""

from pathlib import Path

import click

from b2fmap.cli._options import drives_argument


@click.command()
@drives_argument
@click.option("-o", "--output", required=True, type=click.Path(path_type=Path), help="A file; with --to, a folder.")
@click.option(
    "--to",
    type=click.Choice(["json", "json.gz", "b2f"], case_sensitive=False),
    help="Convert any number of drives to this format, keeping their file names.",
)
def convert(drives: tuple[Path, ...], output: Path, to: str | None) -> None:
    """Convert drives between .json, .json.gz and compact .b2f.

    The output's suffix chooses the format. A drive is checked on the way, as an upload would be.
    """
    from b2fmap.errors import B2FMapError
    from b2fmap.formats import input_files, read_drive, write_drive

    targets: dict[Path, Path] = {}
    for source in input_files(drives):
        stem = Path(source.stem).stem if source.suffix.lower() == ".gz" else source.stem
        target = output / f"{stem}.{to}" if to else output
        if target in targets:
            cure = "rename one" if to else "add --to FORMAT to write them all to a folder"
            raise B2FMapError(f"{targets[target]} and {source} would both be written to {target}; {cure}")
        targets[target] = source
    for target, source in targets.items():
        size = source.stat().st_size
        write_drive(read_drive(source), target)
        click.echo(f"{source} ({size:,} bytes) -> {target} ({target.stat().st_size:,} bytes)")
