"""The releases, each built from the git history into a venv of its own, and the checkout."""

import fcntl
import functools
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

# To hold the checkout to another release, add its commit.
RELEASES = ("e59dea4", "368dff6")
# These speak version 1 of the wire, and so trade with no later build.
FIRST_WIRE = ("e59dea4", "368dff6")

ROOT = Path(__file__).parents[2]
_CACHE = ROOT / ".venv" / "releases"


@dataclass(frozen=True)
class Version:
    name: str
    source: Path  # its files: deploy/, config/ and so on
    executable: str
    import_path: str = ""

    @property
    def python(self):
        """The words that start a Python in which, as in its children, `cmvsd` is this version.

        Left alone, `python -m cmvsd` prefers the working directory and PYTHONPATH to its venv.
        """
        return ("env", "PYTHONSAFEPATH=1", f"PYTHONPATH={self.import_path}", self.executable)

    def run(self, *words, **options):
        """The output of its Python, which must succeed."""
        return _run(*self.python, *words, **options)

    def cli(self, *words, **options):
        return self.run("-m", "cmvsd", *words, **options)

    def probe(self, *words):
        return json.loads(self.run(Path(__file__).with_name("probe.py"), *words))

    @functools.cached_property
    def insides(self):
        return self.probe("describe")


CHECKOUT = Version("the checkout", ROOT, sys.executable, str(ROOT))


def why_unavailable(commit):
    if not shutil.which("git"):
        return f"git is not installed, so release {commit} cannot be built"
    if not (ROOT / ".git").exists():
        return f"this checkout has no git history to build release {commit} from"
    try:
        _run("git", "cat-file", "-e", f"{commit}^{{commit}}", cwd=ROOT)
    except RuntimeError as error:
        return f"this checkout's history lacks release {commit}; try git fetch --unshallow. {error}"
    return None


def build(commit):
    """Once for each commit and Python. Other processes wait, and a broken-off build is redone."""
    folder = _CACHE / f"{commit}-{sys.implementation.cache_tag}"
    source, python, done = folder / "source", folder / "venv/bin/python", folder / "done"
    _CACHE.mkdir(parents=True, exist_ok=True)
    with open(f"{folder}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (done.exists() and python.exists()):
            shutil.rmtree(folder, ignore_errors=True)
            source.mkdir(parents=True)
            _run("git", "archive", "-o", folder / "source.tar", commit, cwd=ROOT)
            _run("tar", "-xf", folder / "source.tar", "-C", source)
            _run(sys.executable, "-m", "venv", folder / "venv")
            _run(python, "-I", "-m", "pip", "install", "-r", "requirements.lock", ".", cwd=source)
            done.touch()
    return Version(commit, source, str(python))


def _run(*words, cwd=None, statuses=(0,)):
    words = list(map(str, words))
    done = subprocess.run(
        words,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode not in statuses:
        raise RuntimeError(f"{' '.join(words)} exited with {done.returncode}: {done.stderr}")
    return done.stdout
