"""Debian's own kernel under qemu-system, with two simulated WiFi radios and a device on each.

The viewer is the virtual machine itself, and the helper is a container in it. The machine has no
network card: commands reach it by a virtual serial port. What runs inside it is in guest/.
"""

import json
import shutil
import subprocess
from pathlib import Path

from cmvsd.demo.children import die_with_parent
from tests.deploy.machine import Machine
from tests.lab.waiting import wait_until

PACKAGES = "linux-image-amd64 systemd-container wpasupplicant dnsmasq-base nftables iw curl"
HELPER_ROOT = "/var/lib/machines/helper"
PATIENCE_S = 1200
_POLL_S = 2

# The machine's clock counts instructions, one to a nanosecond, which is about a Pi's speed. So a
# slow or busy host makes the test longer, but trips no watchdog and no timeout inside it.
_QEMU = (
    "qemu-system-x86_64 -nodefaults -nic none -display none -no-reboot -m 1536 "
    "-accel tcg -icount shift=0 -rtc clock=vm -device virtio-rng -device virtio-serial "
    "-chardev stdio,id=shell,signal=off -device virtserialport,chardev=shell,name=shell"
)
_KERNEL_OPTIONS = "root=/dev/vda rw console=ttyS0 panic=-1 net.ifnames=0 mitigations=off"
_QUIET_TIMERS = "apt-daily apt-daily-upgrade dpkg-db-backup e2scrub_all fstrim"


def install(machine, package):
    """Installs the kernel and the package in a container, where that takes no emulation."""
    shutil.copy(package, machine.path("/srv/cmvsd.deb"))
    shutil.copytree(Path(__file__).with_name("guest"), machine.path("/srv/guest"))
    machine.write("/etc/initramfs-tools/conf.d/small", "MODULES=list\n")
    machine.write("/usr/share/initramfs-tools/modules.d/disk", "virtio_pci\nvirtio_blk\next4\n")
    apt = "sudo DEBIAN_FRONTEND=noninteractive apt-get --yes"
    machine.must(f"{apt} install --no-install-recommends /srv/cmvsd.deb {PACKAGES}")
    machine.must("sudo systemctl unmask NetworkManager && sudo systemctl enable NetworkManager")
    timers = " ".join(f"{name}.timer" for name in _QUIET_TIMERS.split())
    machine.must(f"sudo systemctl mask ssh e2scrub_reap {timers}")


def keep_as_helper(machine):
    """Gives the helper the container's settings and state. The container then has no identity."""
    machine.must("sudo systemctl stop cmvsd")
    helper = machine.path(HELPER_ROOT)
    draft = machine.path("/srv/helper")
    (draft / "usr/lib").mkdir(parents=True)  # for the viewer's /usr, which it shares
    shutil.copy(machine.path("/usr/lib/os-release"), draft / "usr/lib")
    own = "etc var/lib var/run bin sbin lib lib64"
    subprocess.run(["cp", "-a", "--parents", *own.split(), draft], cwd=machine.root, check=True)
    (draft / "etc/machine-id").write_text("")
    draft.rename(helper)
    machine.must("sudo rm -r /var/lib/cmvsd")
    machine.must("sudo cp /srv/guest/*.service /etc/systemd/system")
    machine.must("sudo systemctl enable test-hardware test-shell")


class VirtualMachine:
    def __init__(self, root):
        """Makes a disk of `root`, and boots it."""
        self._console = root.with_suffix(".serial")
        self._disk = root.with_suffix(".disk")
        subprocess.run(["mkfs.ext4", "-qF", "-d", root, self._disk, "4G"], check=True)
        self._qemu = subprocess.Popen(
            [
                *_QEMU.split(),
                *("-kernel", root / "vmlinuz", "-initrd", root / "initrd.img"),
                *("-append", _KERNEL_OPTIONS, "-serial", f"file:{self._console}"),
                *("-drive", f"file={self._disk},format=raw,if=virtio,cache=unsafe"),
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            preexec_fn=die_with_parent(),
        )
        self.viewer = Device(self)
        self.helper = None

    def close(self):
        self._qemu.kill()
        self._qemu.communicate()
        self._disk.unlink()

    def execute(self, words, stdin=""):
        print(json.dumps([words, stdin]), file=self._qemu.stdin, flush=True)
        answer = self._qemu.stdout.readline()
        assert answer, f"The virtual machine has stopped.\n{self.console()}"
        return subprocess.CompletedProcess(words, *json.loads(answer))

    def console(self):
        """Returns the last of what its screen has shown."""
        return self._console.read_text(errors="replace")[-3000:]

    def boot_helper(self):
        self.viewer.must("sudo systemctl start test-helper")
        init = self.viewer.wait_for("pgrep --exact systemd --parent $(pgrep systemd-nspawn)")
        self.helper = Device(self, init)

    def cut_helpers_power(self):
        self.viewer.must(f"sudo kill -KILL {self.helper.init}")
        self.viewer.wait_for("! systemctl is-active test-helper")


class Device(Machine):
    """Either system. It runs commands as a Machine does, but its files are out of reach."""

    def __init__(self, virtual_machine, init="1"):
        self._virtual_machine = virtual_machine
        self.init = init
        self.wait_for("systemctl is-system-running --wait | grep -E 'running|degraded'")

    def run(self, script, stdin=""):
        enter = ["nsenter", f"--target={self.init}", "--mount", "--uts", "--ipc", "--net", "--pid"]
        as_pi = ["setpriv", "--reuid=pi", "--regid=pi", "--init-groups"]
        return self._virtual_machine.execute([*enter, *as_pi, "bash", "-c", script], stdin)

    def journal(self):
        units = "--unit cmvsd --unit NetworkManager --unit wpa_supplicant --unit 'test-*'"
        return self.run(f"sudo journalctl {units} --lines 40 --no-pager").stdout

    def wait_for(self, script):
        """Runs a shell line until it succeeds, and returns what it printed."""

        def attempt():
            done = self.run(script)
            return done if done.returncode == 0 else None

        done = wait_until(attempt, PATIENCE_S, lambda: f"{script}\n{self.journal()}", _POLL_S)
        return done.stdout.strip()

    def wait_until(self, condition, timeout_s=PATIENCE_S):
        """Polls the status with curl, since an emulated `cmvsd status` takes many seconds."""
        status = None

        def check():
            nonlocal status
            status = json.loads(self.wait_for("curl --fail localhost:7631/api/v1/status"))
            return condition(status)

        wait_until(check, timeout_s, lambda: f"{status}\n{self.journal()}", _POLL_S)
        return status
