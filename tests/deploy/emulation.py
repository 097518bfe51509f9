"""What the package and its dependencies install on an ARM Debian, unpacked and run by qemu-user.

Nothing is installed and no binfmt handler is needed: apt keeps its state in the cache, and a script
stands in for python3, so that the daemon's children are emulated too.
"""

import getpass
import hashlib
import os
import shlex
import shutil
import subprocess
from pathlib import Path

# The cores of a Pi 4 and a Pi 2. qemu's default has pointer authentication, which is very slow.
EMULATORS = {
    "arm64": ("qemu-aarch64", "-cpu", "cortex-a72"),
    "armhf": ("qemu-arm", "-cpu", "cortex-a7"),
}

_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cmvsd-tests")
_SOURCE = "deb [signed-by={}] http://deb.debian.org/debian {} main\n"
_KEYRING = "/usr/share/keyrings/debian-archive-keyring.gpg"
_LIBRARY = "/usr/share/cmvsd"
_FONTS = "<fontconfig><dir>{0}/usr/share/fonts</dir><cachedir>{0}/var/cache</cachedir></fontconfig>"
_LOAD_ALL = "import cmvsd.cli.main, cmvsd.cli.run, cmvsd.playback.vlc.child.__main__, vlc"


class ArmSystem:
    def __init__(self, root, package, suite, architecture):
        self._library = f"{root}{_LIBRARY}"
        self._python = root / "usr/bin/python3"
        _output("cp", "-a", _dependencies(suite, architecture, _wanted(package)), root)
        _unpack(package, root)
        # qemu looks for an absolute path in the root, but not in every system call.
        command = root / "usr/bin/cmvsd"
        command.write_text(command.read_text().replace(_LIBRARY, self._library))
        (root / "fonts.conf").write_text(_FONTS.format(root))
        emulator = *EMULATORS[architecture], "-L", root, "-E", f"FONTCONFIG_FILE={root}/fonts.conf"
        real = self._python.resolve()
        self._python.unlink()
        _write_script(self._python, "exec", *emulator, "-0", self._python, real)
        self.launcher = root / "cmvsd"  # for `Device.python`, so it drops the words "-m cmvsd"
        _write_script(self.launcher, "shift 2; exec", self._python, "-Ps", command)
        self.run(_LOAD_ALL)  # leaves the bytecode that an installation would

    def run(self, program, *arguments):
        """What a Python program prints. It can import what the package carries."""
        environment = os.environ | {"PYTHONPATH": self._library, "PYTHONDONTWRITEBYTECODE": ""}
        return _output(self._python, "-Ps", "-c", program, *arguments, env=environment)


def _wanted(package):
    """Its dependencies, and the player that it recommends."""
    depends, recommends = (
        _output("dpkg-deb", "--field", package, field).strip().split(", ")
        for field in ("Depends", "Recommends")
    )
    return [*depends, *(name for name in recommends if "vlc" in name or "fonts" in name)]


def _dependencies(suite, architecture, wanted):
    """A root with these packages and all that they need, built on first use."""
    folder = _CACHE / f"{suite}-{architecture}"
    root = folder / f"root-{hashlib.sha256(repr(wanted).encode()).hexdigest()[:8]}"
    if root.exists():
        return root
    for outdated in folder.glob("root-*"):
        shutil.rmtree(outdated)
    partial = folder / "root-partial"
    for merged in ("bin", "lib", "sbin"):
        (partial / "usr" / merged).mkdir(parents=True)
        (partial / merged).symlink_to(f"usr/{merged}")
    for package in _download(folder / "apt", suite, architecture, wanted):
        _unpack(package, partial)
    for link in partial.rglob("*"):  # the kernel would follow these out of the root
        if link.is_symlink() and (target := link.readlink()).is_absolute():
            link.unlink()
            link.symlink_to(os.path.relpath(f"{partial}{target}", link.parent))
    for indexer in partial.glob("usr/lib/*/vlc/vlc-cache-gen"):  # a dpkg trigger's job
        _output(*EMULATORS[architecture], "-L", partial, indexer, indexer.parent / "plugins")
    return partial.rename(root)


def _download(folder, suite, architecture, wanted):
    for name in ("lists/partial", "archives/partial", "empty"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    (folder / "sources.list").write_text(_SOURCE.format(_KEYRING, suite))
    settings = {
        "Dir::State": folder,
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder,
        "Dir::Etc::sourcelist": folder / "sources.list",
        "Dir::Etc::sourceparts": folder / "empty",
        "APT::Architecture": architecture,
        "APT::Architectures": architecture,
        "APT::Install-Recommends": "false",
        "APT::Update::Error-Mode": "any",
        "APT::Sandbox::User": getpass.getuser(),  # _apt cannot enter a home folder
        "Acquire::Languages": "none",
    }
    apt = ["apt-get", "-qq", *(f"-o{key}={value}" for key, value in settings.items())]
    _output(*apt, "update")
    nothing_kept = f"-oDir::Cache::archives={folder / 'empty'}"  # so that it lists every file
    listed = _output(*apt, nothing_kept, "--print-uris", "satisfy", *wanted)
    _output(*apt, "--download-only", "satisfy", *wanted)
    return [folder / "archives" / line.split()[1] for line in listed.splitlines()]


def _unpack(package, root):
    """`dpkg-deb --extract` would replace the link /lib by a folder."""
    with subprocess.Popen(["dpkg-deb", "--fsys-tarfile", package], stdout=subprocess.PIPE) as deb:
        _output("tar", "-x", "--keep-directory-symlink", "-C", root, stdin=deb.stdout)
    assert deb.returncode == 0, package


def _write_script(path, start, *words):
    path.write_text(f'#!/bin/sh\n{start} {shlex.join(map(str, words))} "$@"\n')
    path.chmod(0o755)


def _output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout
