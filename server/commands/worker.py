"""`b2fmap worker`."""

import logging
import os
import signal
import threading
from contextlib import closing, suppress
from pathlib import Path

import click

from b2fmap.cli._logs import log_to_stderr
from b2fmap.server.commands import _shared as shared

NICENESS = 10  # a task then gets a tenth of a core that requests want all of
WARM_PROCESSES = 2  # so that the first upload does not wait for their libraries


def _stop_when_stdin_closes() -> None:
    while os.read(0, 1024):
        pass
    os.kill(os.getpid(), signal.SIGTERM)


@click.command()
@shared.db_option
@shared.scheduler_option
@shared.processes_option
@click.option("--follow-stdin", is_flag=True, hidden=True)  # for `serve`: end with it, and tell it when ready
def worker(db: Path, scheduler: str | None, processes: int | None, follow_stdin: bool) -> None:
    """Run the store's jobs, without serving.

    Several workers may share a store. They must run on the machine that holds it.
    """
    from b2fmap.server.jobs.priority import Priority
    from b2fmap.server.jobs.runners import ProcessRunner, make_runner

    log_to_stderr()
    shared.clean_up_on_sigterm()
    if follow_stdin:
        threading.Thread(target=_stop_when_stdin_closes, daemon=True).start()
    else:
        shared.mention_new_store(db)
    priority = Priority(NICENESS, own_session=not follow_stdin)
    with suppress(KeyboardInterrupt), closing(make_runner(scheduler, processes, priority)) as runner:
        if isinstance(runner, ProcessRunner):
            runner.warm_up(WARM_PROCESSES)

        from b2fmap.server.jobs.worker import working
        from b2fmap.server.store.opening import open_store

        with open_store(db) as store, working(store, runner) as own:
            if isinstance(runner, ProcessRunner):
                runner.rehearse()
            if follow_stdin:
                click.echo("ready")
            else:
                logging.getLogger("b2fmap.worker").info("worker %d is waiting for the jobs of %s", own.slot, db)
            own.run_forever()
