"""What this installation runs on, for a bug report or a slow machine."""

import os
import platform
from importlib import import_module, metadata
from typing import Any

import numba
from threadpoolctl import threadpool_info

from fastlmm_test import __version__, _jit, memory, workers
from fastlmm_test.errors import InputError, check_choice
from fastlmm_test.linalg import backends
from fastlmm_test.text import printable

PACKAGES = (
    *("numpy", "scipy", "pandas", "numba", "llvmlite", "formulaic", "joblib", "threadpoolctl"),
    *("scikit-sparse", "matplotlib", "bed-reader", "distributed"),
)
SETTINGS = (
    *(backends.SETTING, memory.SETTING, _jit.QUIET),
    *("NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT", "NUMBA_NUM_THREADS"),
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENBLAS_CORETYPE", "MKL_NUM_THREADS"),
)


def show_config(mode: str = "stdout") -> dict[str, Any] | None:
    """Print the versions, the sparse back end and why, the BLAS libraries, threads and cache.

    As in NumPy, ``mode="dicts"`` returns them instead, as plain data that JSON can hold.
    """
    check_choice("mode", mode, ("stdout", "dicts"))
    config = {
        "platform": platform.platform(),
        "versions": {"fastlmm-test": __version__, "python": platform.python_version()}
        | {name: _version(name) for name in PACKAGES},
        "backend": _backend(),
        "blas": _blas(),
        "threads": {"cores": workers.cores(), "numba": numba.config.NUMBA_NUM_THREADS},
        "cache": _jit.cache_folder(),
        "environment": {name: os.environ[name] for name in SETTINGS if name in os.environ},
    }
    if mode == "dicts":
        return config
    print("\n".join(map(printable, _lines(config))))
    return None


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _backend() -> dict[str, str | None]:
    try:
        name = backends.preferred().name
    except InputError as error:  # the report is wanted most when the set-up is wrong
        return {"name": None, "reason": str(error)}
    if os.environ.get(backends.SETTING) in ("scipy", "cholmod"):
        return {"name": name, "reason": f"{backends.SETTING} asks for it"}
    return {"name": name, "reason": f"scikit-sparse {_state_of_cholmod()}"}


def _state_of_cholmod() -> str:
    if backends.cholmod_module() is not None:
        return "is installed"
    try:
        import_module("sksparse.cholmod")
    except (ImportError, ValueError) as error:
        if isinstance(error, ModuleNotFoundError) and (error.name or "").startswith("sksparse"):
            return "is not installed"
        return f"does not load: {error}"
    return "is not a version 0.4, whose interface is needed"


def _blas() -> list[dict[str, Any]]:
    """One for each of NumPy, SciPy and CHOLMOD, as a rule. Only those that are loaded show."""
    backends.cholmod_module()
    import_module("scipy.linalg")
    return [
        {
            "library": pool["internal_api"],
            "version": pool["version"],
            "architecture": pool.get("architecture"),
            "threads": pool["num_threads"],
            "path": pool["filepath"],
        }
        for pool in sorted(threadpool_info(), key=lambda pool: pool["filepath"])
        if pool["user_api"] == "blas"
    ]


def _lines(config: dict[str, Any]) -> list[str]:
    backend, blas = config["backend"], []
    for pool in config["blas"]:
        name = " ".join(filter(None, [pool["library"], pool["version"], pool["architecture"]]))
        blas += [f"{name}, threads: {pool['threads']}", f"  {pool['path']}"]
    parts = {
        "Platform": [config["platform"]],
        "Versions": [f"{k} {v or '(not installed)'}" for k, v in config["versions"].items()],
        "Back end": [f"{backend['name'] or 'none'} ({backend['reason']})"],
        "BLAS": blas or ["none whose threads can be set"],
        "Threads": ["cores: {cores}, Numba: {numba}".format(**config["threads"])],
        "Cache": [config["cache"] or "none, so nothing compiled is kept"],
        "Environment": [f"{k}={v}" for k, v in config["environment"].items()],
    }
    return [
        f"{'' if i else heading:13}{line}"
        for heading, lines in parts.items()
        for i, line in enumerate(lines)
    ]
