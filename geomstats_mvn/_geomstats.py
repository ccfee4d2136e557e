"""The first import of geomstats, which would configure the user's root logger."""

import importlib
import logging
import sys

if "geomstats" not in sys.modules:
    _level, _handlers = logging.root.level, logging.root.handlers[:]
    # With a handler in place, geomstats' call of basicConfig adds none.
    logging.root.addHandler(logging.NullHandler())
    try:
        importlib.import_module("geomstats")
    finally:
        logging.root.setLevel(_level)
        logging.root.handlers[:] = _handlers
