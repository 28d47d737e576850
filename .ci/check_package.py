"""Build the last commit, and install and run it as users would, outside the checkout.

Usage: python .ci/check_package.py [wheel] [git] [lowest]

wheel   the wheel alone, which is then run read-only and with no home
git     a git URL, with extras
lowest  the oldest versions that pyproject.toml allows, which then run the test suite

Each goes into a new environment, from wheels alone and with no compiler on the path. For Unix.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "fastlmm_test"


class Environment:
    def __init__(self, folder: Path) -> None:
        print(f"== {folder.name}", flush=True)
        venv.create(folder, with_pip=True)
        (folder / "bin" / "git").symlink_to(shutil.which("git") or "git")
        self.folder = folder
        own = ("PYTHON", "NUMBA", "FASTLMM_TEST_BACKEND", "FASTLMM_TEST_REQUIRE", "XDG_CACHE")
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith(own)}
        self.variables |= {"PATH": str(folder / "bin"), "CC": "false", "CXX": "false"}

    def python(self, *arguments: object, **variables: str) -> None:
        command = [self.folder / "bin" / "python", *map(str, arguments)]
        subprocess.run(command, cwd=self.folder, env=self.variables | variables, check=True)

    def install(self, *requirements: object) -> None:
        self.python("-m", "pip", "install", "--quiet", "--only-binary", ":all:", *requirements)


def build(clone: Path) -> Path:
    """The wheel, which is built from the sdist, after a look inside both."""
    tools = Environment(clone.with_name("build"))
    tools.install("build", "twine")
    tools.python("-m", "build", "--quiet", "--outdir", tools.folder, clone)
    [wheel], [sdist] = tools.folder.glob("*-py3-none-any.whl"), tools.folder.glob("*.tar.gz")
    tools.python("-m", "twine", "check", "--strict", wheel, sdist)

    files = {str(p.relative_to(clone)) for p in (clone / PACKAGE).rglob("*") if p.is_file()}
    files = {name for name in files if "__pycache__" not in name}
    assert f"{PACKAGE}/py.typed" in files
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == files, f"the wheel differs from the package in {packed ^ files}"
    with tarfile.open(sdist) as archive:
        packed = {member.name.split("/", 1)[1] for member in archive if member.isfile()}
    nested = {name for name in packed if "/" in name and ".egg-info/" not in name}
    assert nested == files, f"the sdist differs from the package in {nested ^ files}"
    print(f"{wheel.name}: {len(files)} files, {wheel.stat().st_size // 1000} kB", flush=True)
    return wheel


def from_wheel(environment: Environment, clone: Path, wheel: Path) -> None:
    environment.install(wheel)
    # Root ignores permissions, but nobody can make a folder where a file stands.
    for cache in list(environment.folder.glob(f"lib/*/site-packages/{PACKAGE}/**/__pycache__")):
        shutil.rmtree(cache)
        cache.touch()
    job = clone / ".ci" / "main_job.py"
    environment.python(job, HOME=os.devnull, TMPDIR=str(environment.folder))


def from_git(environment: Environment, clone: Path, wheel: Path) -> None:
    url = clone.as_uri().replace("://", "://localhost")  # pip 23 wants a host after the @
    environment.install(f"fastlmm-test[plot,genomics] @ git+{url}")
    environment.python(clone / ".ci" / "main_job.py", "plot", "genomics")


def lowest(environment: Environment, clone: Path, wheel: Path) -> None:
    project = tomllib.loads((clone / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [one for name in extras.keys() - {"cholmod", "dev"} for one in extras[name]]
    pins = [one.replace(">=", "==") for one in project["dependencies"] + optional]
    print(*sorted(pins), flush=True)
    environment.install(f"{wheel}[dev]", *pins)
    environment.python(clone / ".ci" / "main_job.py", "plot", "genomics")
    # The tests import the package that lies beside them.
    shutil.rmtree(clone / PACKAGE)
    (clone / PACKAGE).symlink_to(next(environment.folder.glob(f"lib/*/site-packages/{PACKAGE}")))
    # Old libraries use what newer ones around them have deprecated.
    environment.python("-m", "pytest", "-q", "-W", "ignore::DeprecationWarning", clone / "tests")


def main() -> None:
    checks = {"wheel": from_wheel, "git": from_git, "lowest": lowest}
    if set(sys.argv[1:]) - set(checks):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        clone = Path(folder).resolve() / "clone"
        subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
        wheel = build(clone)
        for name, check in checks.items():
            if name in (sys.argv[1:] or checks):
                check(Environment(clone.with_name(name)), clone, wheel)
    print("The package installs and runs.")


if __name__ == "__main__":
    main()
