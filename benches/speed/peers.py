"""Where each peer comes from, and which models it can fit."""

import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

from speed.job import Model
from speed.process import BENCHES, NoResult

R_PEERS = ["lme4", "mgcv", "glmmTMB"]
# The versions for which the settings were chosen.
REQUIREMENTS = {
    "mixedlm": ["mixedlm==1.3.0", "nlopt"],
    "mixedlm-rs": ["mixedlm-rs==0.2.0"],
    "lme-python": ["lme-python[pandas]==0.2.7"],
    "gpboost": ["gpboost==1.8.0"],
    "statsmodels": ["statsmodels==0.15.0"],
}
PEERS = [*R_PEERS, *REQUIREMENTS]


def obstacle(tool: str, task: str, model: Model) -> str:
    """Why the tool cannot do this, if it cannot."""
    if task == "test" and tool != "mgcv":
        return "no Wood's test"
    if tool in ("mgcv", "gpboost") and model.has_slopes:
        return "no correlated slopes"
    if tool in ("mixedlm-rs", "statsmodels") and model.family != "gaussian":
        return "no binomial likelihood fit"
    if tool == "mixedlm-rs" and len(model.groups) > 1:
        return "one grouping factor only"
    if tool == "statsmodels" and len(model.groups) > 1 and model.has_slopes:
        return "no correlated slopes in crossed factors"
    return ""


def has_refit(tool: str) -> bool:
    return tool in ("lme4", "mixedlm", "mixedlm-rs", "lme-python")


def maximises_ml(tool: str, model: Model) -> bool:
    """Whether its log-likelihood is on another scale than ours, for want of REML."""
    return tool == "gpboost" and model.family == "gaussian"


@cache
def locate(tool: str, home: Path) -> tuple[list[str], str]:
    """The command of its worker, and its version. A missing Python peer goes into `home`."""
    if tool in R_PEERS:
        script = str(BENCHES / "speed" / "worker.R")
        return ["Rscript", "--vanilla", script], _r_version(tool)
    python = str(home / "bin" / "python")
    if not Path(python).exists():
        _call([sys.executable, "-m", "venv", str(home)], "no environment could be made for it")
    install = [python, "-m", "pip", "install", "--quiet", "--prefer-binary", *REQUIREMENTS[tool]]
    _call(install, "pip could not install it")
    return [python, "-m", "speed.worker"], REQUIREMENTS[tool][0].partition("==")[2]


def _r_version(package: str) -> str:
    if not shutil.which("Rscript"):
        raise NoResult("R is not installed")
    rscript = ["Rscript", "--vanilla", "-e"]
    _call([*rscript, "packageVersion('jsonlite')"], "R's jsonlite is not installed")
    return _call([*rscript, f"cat(format(packageVersion('{package}')))"], "not installed")


def _call(command: list[str], failure: str) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        print(done.stderr)
        raise NoResult(failure)
    return done.stdout
