"""The first import of geomstats, which would configure the user's root logger."""

import importlib
import logging
import sys


def _import_leaving_the_root_logger() -> None:
    level = logging.root.level
    handlers = logging.root.handlers.copy()
    # With a handler in place, geomstats' call of basicConfig adds none.
    logging.root.addHandler(logging.NullHandler())
    try:
        importlib.import_module("geomstats")
    finally:
        logging.root.setLevel(level)
        logging.root.handlers[:] = handlers


if "geomstats" not in sys.modules:
    _import_leaving_the_root_logger()
