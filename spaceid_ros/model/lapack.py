"""The LAPACK routines that the fit uses, from SciPy.

`scipy.linalg` imports much of NumPy and SciPy beside them, which takes half as long as decoding a minute's bag. So its
compiled module is loaded alone where SciPy has it in the usual place.
"""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType

_COMPILED = "scipy.linalg._flapack"


def _routines() -> ModuleType:
    package = find_spec("scipy")
    if package and package.origin and "scipy.linalg" not in sys.modules:
        spec = PathFinder.find_spec(_COMPILED, [str(Path(package.origin).with_name("linalg"))])
        if spec and spec.loader:
            with suppress(ImportError):  # on some systems only SciPy's own start-up finds its libraries
                module = module_from_spec(spec)
                spec.loader.exec_module(module)
                return module
    return import_module("scipy.linalg.lapack")


_lapack = _routines()
dgeqrf = _lapack.dgeqrf
dgeqrt = _lapack.dgeqrt
dorgqr = _lapack.dorgqr
dpbsv = _lapack.dpbsv
dtpqrt = _lapack.dtpqrt
dtrtri = _lapack.dtrtri
dtrtrs = _lapack.dtrtrs
