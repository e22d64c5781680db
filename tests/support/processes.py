"""Real servers and workers on loopback, each in a process group of its own."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import requests

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
ENVIRONMENT = {key: value for key, value in os.environ.items() if not key.startswith("B2FMAP_")} | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    "NO_PROXY": "127.0.0.1,localhost",
    "no_proxy": "127.0.0.1,localhost",
}


def session(token=None):
    http = requests.Session()
    http.trust_env = False
    if token:
        http.headers["Authorization"] = f"Bearer {token}"
    return http


def eventually(check, timeout_s=180):
    """The first true result of `check`."""
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return result


def run(*command, check=True, env=None, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, env=ENVIRONMENT | (env or {}), timeout=600, **options
    )
    assert not check or done.returncode == 0, done.stdout + done.stderr
    return done


class Process:
    def __init__(self, *command, env=None, **options):
        self._log = tempfile.TemporaryFile("a+b")  # noqa: SIM115
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            env=ENVIRONMENT | (env or {}),
            start_new_session=True,
            **options,
        )

    @property
    def output(self):
        return os.pread(self._log.fileno(), 1 << 24, 0).decode(errors="replace")

    def expect(self, pattern):
        def found():
            ended = self.popen.poll() is not None
            match = re.search(pattern, self.output)
            assert match or not ended, self.output
            return match

        return eventually(found)[0]

    @property
    def url(self):
        return self.expect(r"http://127\.0\.0\.1:\d+(?=\D)")

    def kill(self):
        with suppress(ProcessLookupError):
            os.killpg(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.popen.wait(10)
        self.kill()
        self._log.close()


def serve(path, *arguments, **options):
    return Process("b2fmap", "serve", "--db", path, "--port", 0, *arguments, **options)


@contextmanager
def gunicorn(path, processes, *arguments, env=None):
    command = "gunicorn", "--workers", processes, "--bind", "127.0.0.1:0", "--no-control-socket", *arguments, "wsgi:app"
    with Process(*command, env={"B2FMAP_DATABASE": str(path)} | (env or {}), cwd=ROOT) as server:
        yield server


def wait_for_jobs(url, http=None, timeout_s=180):
    http = http or session()
    eventually(lambda: not http.get(f"{url}/api/status").json()["pending_jobs"], timeout_s)


def write_drives(folder, drives):
    folder.mkdir(exist_ok=True)
    for number, data in enumerate(drives):
        (folder / f"{number}.json.gz").write_bytes(data)
    return folder
