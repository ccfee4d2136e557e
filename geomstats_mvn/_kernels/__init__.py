"""The choice between the NumPy functions and their compiled twins.

`interface.py` lists the functions that have twins, and `compiled.py` picks the faster of each.
`choice.py` decides when to compile, and `loader.py` does it. `cache.py` keeps the result on disk,
under the digest from `sources.py`. `single.py` and `diagonal/` are shortcuts, which have no twins.
"""

# The digest is taken as early as possible, so that it is that of the files being imported.
from . import sources  # noqa: F401
