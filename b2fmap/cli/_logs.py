"""Where the log goes when B2F-Map is the whole program."""

import logging


def log_to_stderr(level: int = logging.INFO, form: str = "%(asctime)s %(levelname)s %(message)s") -> None:
    """Other libraries are heard only from warnings up."""
    logging.basicConfig(format=form, datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("b2fmap").setLevel(level)
