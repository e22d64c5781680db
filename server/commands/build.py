"""`b2fmap build`."""

import logging
import tempfile
from contextlib import ExitStack
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.cli._options import drives_argument
from b2fmap.errors import B2FMapError
from b2fmap.server.commands import _shared as shared

WARM_PROCESSES = 4  # more are started only if there turn out to be tiles for them


@click.command()
@drives_argument
@shared.output_option
@click.option("--db", type=shared.FILE, help="Keep the store in this file, or add to the one that is there.")
@shared.scheduler_option
@shared.processes_option
def build(
    drives: tuple[Path, ...], output: Path, db: Path | None, scheduler: str | None, processes: int | None
) -> None:
    """Fuse drives into a map, without HTTP.

    DRIVE is a file or a folder. The pipeline is the server's own, and so is the result.
    """
    from b2fmap.server.jobs.runners import ProcessRunner, make_runner

    log_to_stderr(logging.WARNING, "%(message)s")
    shared.clean_up_on_sigterm(exit_code=143)
    with ExitStack() as stack:
        runner = make_runner(scheduler, processes)
        stack.callback(runner.close)
        if isinstance(runner, ProcessRunner):
            runner.warm_up(WARM_PROCESSES)

        from b2fmap.formats import input_files
        from b2fmap.server.exports.formats import export_map, writer_for
        from b2fmap.server.jobs.building import add_files, job_errors
        from b2fmap.server.jobs.worker import working
        from b2fmap.server.store.opening import open_store
        from b2fmap.server.store.published import map_summary

        writer_for(output)
        files = input_files(drives)
        db = db or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="b2fmap-")), "build.sqlite")
        store = stack.enter_context(open_store(db))
        jobs = add_files(store, files)
        with shared.stage_bars() as progress, working(store, runner, progress) as worker:
            worker.run_jobs(jobs)
        export_map(store, output)
        with store.read() as snapshot:
            click.echo(f"Wrote {output}: {map_summary(snapshot)}")
        if errors := job_errors(store, jobs):
            raise B2FMapError(f"the map is incomplete, for {len(errors)} of {len(jobs)} jobs failed: {errors[0]}")
