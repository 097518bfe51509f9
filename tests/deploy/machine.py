"""A fresh Debian under real systemd, with the test network's wlan0 and wwan0 and nothing else.

It has no internet, so the packages and wheels that the installer will ask for are downloaded
beforehand, but not installed. $CMVSD_TEST_SUITE picks bookworm or trixie in place of both.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil

from tests.lab.namespace import why_no_namespaces
from tests.lab.waiting import wait_until

REPO = Path(__file__).parents[2]
PYTHONS = {"bookworm": "3.11", "trixie": "3.13"}
SUITES = os.environ.get("CMVSD_TEST_SUITE", "bookworm trixie").split()
SUITE = SUITES[0]  # for a test that runs on one

_TOOLS = ("debootstrap", "systemd-nspawn", "nsenter")
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "cmvsd-tests")
_ACCOUNT = ("id", "name", "balance", "earned", "paid", "settled", "bytes_given", "bytes_taken")
_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
_PREPARE = """
set -e
printf '#!/bin/sh\\nexit 101\\n' >/usr/sbin/policy-rc.d && chmod +x /usr/sbin/policy-rc.d
apt-get update
apt-get install -y --no-install-recommends systemd systemd-sysv dbus sudo \
  openssh-server network-manager xvfb
systemctl mask NetworkManager NetworkManager-wait-online
systemctl set-default multi-user.target
apt-get install -y --no-install-recommends --download-only \
  python3 python3-venv ca-certificates procps iproute2 iw \
  libvlc5 libvlc-bin vlc-plugin-base vlc-plugin-video-output fonts-dejavu-core
useradd --create-home --password '*' pi
echo 'pi ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/pi
printf '[global]\\nno-index = true\\nfind-links = /wheels\\n' >/etc/pip.conf
"""


def why_no_machines():
    missing = [tool for tool in _TOOLS if not shutil.which(tool)]
    return why_no_namespaces() or (missing and f"this needs {', '.join(missing)}")


def base_root(suite, packages, locks):
    """The root to copy from, built on first use. `packages` are names, or paths of .deb files."""
    root = _CACHE / f"{suite}-{hashlib.sha256(_PREPARE.encode()).hexdigest()[:8]}"
    if not root.exists():
        partial = root.with_suffix(".partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        subprocess.run(["debootstrap", "--variant=minbase", suite, partial], check=True)
        _run_online(partial, _PREPARE)
        partial.rename(root)
    for package in packages:
        if isinstance(package, Path):
            shutil.copy(package, root / "srv/wanted.deb")
            package = "/srv/wanted.deb"
        fetch = f"apt-get install -qq --download-only {package}"
        _run_online(root, f"{fetch} || (apt-get update && {fetch})")
    download = [sys.executable, "-m", "pip", "download", "--quiet", "--dest", root / "wheels"]
    download += ["--only-binary=:all:", f"--python-version={PYTHONS[suite]}"]
    for lock in {lock.read_text(): lock for lock in locks}.values():  # for the releases' venvs
        subprocess.run([*download, "-r", lock, "hatchling"], check=True)
    carried = ["-r", REPO / "debian/carried", "-c", REPO / "requirements.lock", "--no-deps"]
    platforms = ["--platform=manylinux2014_aarch64", "--platform=manylinux_2_28_aarch64"]
    subprocess.run([*download, "--python-version=3.11", *platforms, *carried, "yt-dlp"], check=True)
    return root


def build_tools():
    """Returns the names of the Debian packages that a build of the package installs."""
    script = (REPO / "scripts/system-packages.sh").read_text()
    return re.search(r"deb\) echo (.*?) ;;", script, re.S)[1].replace("\\\n", "")


def built_package():
    packages = list(REPO.glob("dist/cmvsd_*.deb"))
    assert len(packages) == 1, "Run `make deb` first."
    return packages[0]


def _run_online(root, script):
    environment = {"PATH": _PATH, "DEBIAN_FRONTEND": "noninteractive"}
    chroot = ["unshare", "--mount", "--pid", "--fork", "--mount-proc", f"--root={root}"]
    subprocess.run([*chroot, "sh", "-c", script], check=True, env=environment)


def _new_control_groups(name):
    """Below this process's own, in each of systemd's hierarchies.

    Without them, two machines would keep their services in one group, and stop each other's.
    """
    top = Path("/sys/fs/cgroup")
    mounts = {"": top if (top / "cgroup.procs").exists() else top / "unified"}
    mounts["name=systemd"] = top / "systemd"
    own = (line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines())
    groups = [
        mounts[kind] / path.lstrip("/") / name
        for _, kind, path in own
        if kind in mounts and mounts[kind].exists()
    ]
    for group in groups:
        group.mkdir(exist_ok=True)
    return groups


class Machine:
    def __init__(self, root, host, suite=SUITE, packages=(), locks=()):
        self.root = root
        self.host = host
        subprocess.run(["cp", "-a", base_root(suite, packages, locks), root], check=True)
        self.path("/usr/sbin/policy-rc.d").unlink()  # packages may start their services
        self.write("/etc/dpkg/dpkg.cfg.d/fast", "force-unsafe-io\n")
        self.write("/etc/hosts", "127.0.0.1 localhost kitchen\n")
        self.write("/etc/hostname", "kitchen\n")
        self.write("/etc/resolv.conf", "")
        self.write("/etc/apt/apt.conf.d/offline", 'Acquire::Retries "0";\n')
        self.copy_source("/home/pi/cmvsd")
        self.boot()

    def boot(self):
        self._groups = _new_control_groups(f"cmvsd-test-{os.getpid()}")
        with self.root.with_suffix(".console").open("ab") as console:
            self._nspawn = subprocess.Popen(
                [
                    *("nsenter", f"--net={self.host.path}"),  # first, so that /sys shows its links
                    *("systemd-nspawn", "--boot", "--register=no", "--keep-unit", "--quiet"),
                    *("--machine=kitchen", "--resolv-conf=off", "--link-journal=no"),
                    f"--directory={self.root}",
                    # A container may not ask about the clock unless it is let to; a Pi may.
                    "--system-call-filter=adjtimex clock_adjtime",
                ],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
                preexec_fn=lambda: [(g / "cgroup.procs").write_text("0") for g in self._groups],
            )
        self._init = wait_until(self._find_init, explain=self.console)
        wait_until(
            lambda: self.run("systemctl is-system-running").stdout in ("running\n", "degraded\n"),
            120,
            self.console,
            0.5,
        )

    def shut_down(self):
        self._nspawn.terminate()
        try:
            self._nspawn.wait(60)
        except subprocess.TimeoutExpired:
            os.kill(self._init, signal.SIGKILL)
            self._nspawn.wait()
        for group in self._groups:
            for folder, _, _ in os.walk(group, topdown=False):
                with contextlib.suppress(OSError):  # its last process may still be ending
                    os.rmdir(folder)

    def path(self, inside):
        return self.root / inside.lstrip("/")

    def write(self, inside, text):
        self.path(inside).parent.mkdir(parents=True, exist_ok=True)
        self.path(inside).write_text(text)

    def edit(self, inside, old, new):
        text = self.path(inside).read_text()
        assert old in text
        self.write(inside, text.replace(old, new, 1))

    def copy_source(self, inside):
        unwanted = shutil.ignore_patterns(".*", "__pycache__", "tests", "build", "dist")
        shutil.copytree(REPO, self.path(inside), ignore=unwanted)

    def run(self, script, stdin=""):
        """Run a shell line as the user pi, in pi's home."""
        enter = ["nsenter", f"--target={self._init}", "--mount", "--uts", "--ipc", "--net", "--pid"]
        as_pi = ["setpriv", "--reuid=pi", "--regid=pi", "--init-groups"]
        return subprocess.run(
            [*enter, *as_pi, "bash", "-c", f"cd && {script}"],
            env={"PATH": _PATH, "HOME": "/home/pi", "LANG": "C.UTF-8"},
            input=stdin,
            capture_output=True,
            text=True,
            timeout=900,
        )

    def must(self, script, stdin=""):
        done = self.run(script, stdin)
        assert done.returncode == 0, f"{script}\n{done.stdout}{done.stderr}\n{self.journal()}"
        return done.stdout.strip()

    def service(self, name):
        return self.must(f"systemctl show --value --property {name} cmvsd")

    def journal(self):
        return self.run("sudo journalctl --unit cmvsd --output cat --no-pager").stdout

    def runs_from(self):
        """Returns the path of the command that the service runs."""
        command = self.must(f"ps -o args= {self.service('MainPID')}")
        return re.search(r"/\S+/cmvsd(?= run)", command)[0]

    def wait_until(self, condition, timeout_s=90):
        """Poll `cmvsd status` until `condition(status)` is true, and return that status."""
        last = None

        def check():
            nonlocal last
            last = self.run("cmvsd status --json")
            status = json.loads(last.stdout) if last.returncode == 0 else None
            return status if status and condition(status) else None

        return wait_until(check, timeout_s, lambda: f"{last}\n{self.journal()}", 0.5)

    def books(self):
        """Its id, and its accounts by the fields that every version shows."""
        status = self.wait_until(bool)
        return status["device"]["id"], self.accounts()

    def accounts(self, command="cmvsd"):
        peers = json.loads(self.must(f"{command} ledger --json"))["peers"]
        return [{name: peer[name] for name in _ACCOUNT} for peer in peers]

    def _find_init(self):
        assert self._nspawn.poll() is None, self.console()
        children = psutil.Process(self._nspawn.pid).children()
        return next((child.pid for child in children if child.name() == "systemd"), None)

    def console(self):
        """Returns the last of what its screen has shown."""
        return self.root.with_suffix(".console").read_text(errors="replace")[-3000:]
