"""`b2fmap check`."""

import logging
import stat
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.errors import B2FMapError
from b2fmap.server.commands import _shared as shared


def _rebuild(db: Path, processes: int | None) -> None:
    from b2fmap.server.jobs.building import add_whole_drives, job_errors
    from b2fmap.server.jobs.runners import make_runner
    from b2fmap.server.jobs.worker import working
    from b2fmap.server.store.opening import open_store
    from b2fmap.server.store.replacing import replace_store

    def write(draft: Path) -> None:
        with open_store(draft) as store:
            jobs = add_whole_drives(store, db)
            with shared.stage_bars() as progress, working(store, make_runner(None, processes), progress) as worker:
                worker.run_jobs(jobs)
            for error in job_errors(store, jobs):
                click.echo(f"A job failed: {error}", err=True)
        click.echo(f"Rebuilt {db} from {len(jobs)} drives")

    log_to_stderr(logging.WARNING, "%(message)s")
    shared.clean_up_on_sigterm(exit_code=143)
    shared.describe_replacement(replace_store(db, write))


@click.command()
@shared.db_option
@click.option("--rebuild", is_flag=True, help="Make the store anew from the drives that are whole. Stop it first.")
@shared.processes_option
def check(db: Path, rebuild: bool, processes: int | None) -> None:
    """Look for damage in a store or a backup.

    It reads every page and every drive, and is safe while the store is being served.
    """
    from b2fmap.server.store.checking import find_problems
    from b2fmap.server.store.database import damage_note, note_damage

    problems = find_problems(db)
    for problem in problems:
        click.echo(problem)
    if rebuild:
        _rebuild(db, processes)
    elif problems:
        note_damage(db.resolve(), problems[0])
        raise B2FMapError(f"{db} is damaged. Use `b2fmap restore`, or `b2fmap check --rebuild` to keep what is whole")
    else:
        if damage_note(db.resolve()).exists():
            damage_note(db.resolve()).unlink()
        click.echo(f"{db} is whole")
    if db.stat().st_mode & stat.S_IROTH:
        click.echo(f"Every user of this machine may read its tracks. `chmod o-r {db}*` ends that.", err=True)
