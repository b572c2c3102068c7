"""The LAPACK routines that the fit and the controller use, from SciPy.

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

import numpy as np

from spaceid_ros.model.spatial import Array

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


def inverse(matrix: Array) -> Array:
    """Return the inverse of one small matrix, in a third of the time that `np.linalg.inv` takes."""
    factors, pivots, failed = _lapack.dgetrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("Singular matrix")
    return _lapack.dgetri(factors, pivots)[0]


def inverse_root(matrix: Array) -> Array:
    """Return the upper triangular S with S Sᵀ = M⁻¹, for one positive definite M."""
    factor, failed = _lapack.dpotrf(matrix)
    if failed:
        raise np.linalg.LinAlgError("Matrix is not positive definite")
    return dtrtri(factor)[0]


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues of one small symmetric matrix, and its eigenvectors as columns."""
    values, vectors, failed = _lapack.dsyev(matrix)
    if failed:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors
