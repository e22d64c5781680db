"""The worker of `b2fmap serve`: a process that is started again if it dies, and that ends with the server."""

import logging
import subprocess
import sys
import threading
from pathlib import Path

log = logging.getLogger("b2fmap.web")

RESTART_PAUSE_S = 1.0  # a worker that dies at once must not take a core


class KeptWorker:
    def __init__(self, database: Path, processes: int | None) -> None:
        self._command = [sys.executable, "-P", "-m", "b2fmap.server.cli", "worker", f"--db={database}"]
        self._command += ["--follow-stdin", *([f"--processes={processes}"] if processes else [])]
        self.ready = threading.Event()  # once the first worker has warmed up, or died
        self._stopping = threading.Event()
        self._lock = threading.Lock()

    def __enter__(self) -> "KeptWorker":
        self._start()
        threading.Thread(target=self._keep, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stopping.set()
        self._process.terminate()
        self._process.wait()

    def _start(self) -> None:
        self._process = subprocess.Popen(self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def _keep(self) -> None:
        while True:
            with self._process as process:
                for _ in process.stdout or ():
                    self.ready.set()
            self.ready.set()
            self._stopping.wait(RESTART_PAUSE_S)
            with self._lock:
                if self._stopping.is_set():
                    return
                log.error("the worker ended with code %d; starting another", process.returncode)
                self._start()
