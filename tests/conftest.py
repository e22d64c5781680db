"""Some real clients of the exports do not exist everywhere. Their tests then cannot run, and every run says so."""

import platform
import sys
from importlib.util import find_spec
from pathlib import Path

HAS_WHEELS = (platform.system(), platform.machine()) == ("Linux", "x86_64")
NOT_RUN = {}
if not HAS_WHEELS and not find_spec("lanelet2"):
    names = ["lanes", "server/test_lanes.py", "exports/test_lanelet2.py", "exports/test_command.py"]
    NOT_RUN |= dict.fromkeys(names, "there is no lanelet2 for this platform")
if not (HAS_WHEELS and sys.version_info < (3, 13)) and not find_spec("carla"):
    NOT_RUN["exports/test_opendrive_carla.py"] = "there is no carla for this platform and Python"
if not (Path(__file__).parents[1] / ".venv-asam/bin/qc_opendrive").exists():
    NOT_RUN["exports/test_opendrive_asam.py"] = "ASAM's checker is not in .venv-asam; `make test` installs it"
collect_ignore = list(NOT_RUN)


def pytest_terminal_summary(terminalreporter):
    for name, reason in NOT_RUN.items():
        terminalreporter.write_sep("!", f"NOT RUN: tests/{name}, as {reason}", red=True)
