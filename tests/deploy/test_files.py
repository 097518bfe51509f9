"""What can be checked of the installer and the unit without booting a machine."""

import os
import pty
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from cmvsd.config.group_key import new_group_key
from cmvsd.config.loading import load_config

REPO = Path(__file__).parents[2]


def test_the_unit_is_clean_and_little_exposed(tmp_path, unavailable):
    if not shutil.which("systemd-analyze"):
        unavailable("this needs systemd-analyze, from the package systemd")
    unit = tmp_path / "cmvsd.service"
    text = (REPO / "systemd" / "cmvsd.service").read_text()
    unit.write_text(text.replace("/usr/bin/cmvsd", sys.executable))
    verify = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert verify.returncode == 0
    assert "cmvsd" not in verify.stdout + verify.stderr  # it also reports on the machine's units
    security = ["systemd-analyze", "security", "--offline=true", "--threshold=25", unit]
    assert subprocess.run(security).returncode == 0


def test_the_unit_waits_for_the_drivers_of_the_devices_that_it_allows():
    text = (REPO / "systemd" / "cmvsd.service").read_text()
    for setting in ("Wants", "After"):
        units = " ".join(re.findall(f"(?m)^{setting}=(.*)", text)).split()
        assert {f"modprobe@{each}.service" for each in ("drm", "snd", "videodev", "mc")} <= {*units}


def test_the_installer_writes_its_settings_and_blames_the_real_file(tmp_path):
    (tmp_path / "config").mkdir()
    file = Path(shutil.copy(REPO / "config" / "cmvsd.toml", tmp_path / "config"))
    script = f'. deploy/service.sh; work={tmp_path}; write_settings "$@"'
    done = choose(script, 'device.name=a="b"', "sharing.monthly_cap_mb=0500", "group.key=")
    assert (done.returncode, done.stderr) == (0, "")
    written = tomllib.loads(file.read_text())
    assert (written["device"], written["sharing"]) == ({"name": 'a="b"'}, {"monthly_cap_mb": 500})
    done = choose(script, "group.key_file=lost.key")
    assert (done.returncode, "no file /etc/cmvsd/lost.key" in done.stderr) == (2, True)


def test_at_a_terminal_the_installer_lists_the_links_and_insists_on_an_answer(network):
    host = network.add_host(1)
    keyboard, its_end = pty.openpty()
    os.write(keyboard, b"\nwwan9\nwwan0\nnew\n")
    script = '. deploy/choices.sh; ask_for_uplink; ask_for_group; echo "$uplink $group"'
    done = subprocess.run(
        host.command("bash", "-euc", script),
        cwd=REPO,
        stdin=its_end,
        capture_output=True,
        text=True,
    )
    os.close(keyboard)
    os.close(its_end)
    assert "wwan0            mobile modem, 10.78.10.2/24" in done.stdout
    assert done.stdout.count("Type a name from the list") == 2
    assert done.stdout.endswith("wwan0 new\n")


def choose(script, *words, typed="", python=sys.executable):
    """Runs a line with the functions of choices.sh, at a terminal where `typed` is waiting."""
    keyboard, its_end = pty.openpty()
    os.write(keyboard, typed.encode() + b"\x04")
    line = f"source_dir=$PWD; . deploy/common.sh; . deploy/choices.sh; {script}"
    try:
        return subprocess.run(
            ["bash", "-euc", line, "-", *words],
            cwd=REPO,
            env=os.environ | {"CMVSD_PYTHON": python},
            stdin=its_end,
            capture_output=True,
            text=True,
        )
    finally:
        os.close(keyboard)
        os.close(its_end)


def test_a_badly_pasted_key_is_asked_for_again():
    key = new_group_key()
    done = choose('ask_for_group; echo "$group $key"', typed=f"\nhunter2\n{key[:-1]}\n{key}\n")
    assert done.stdout.endswith(f"key {key}\n")
    assert re.search("does not begin with.*62 characters.*sudo cat", done.stderr, re.S)


def test_a_wrong_key_is_refused_before_any_question_and_blames_no_file():
    done = choose('read_options "$@"; settle_choices', "--key", "hunter2")
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("The group key does not begin")


class Setups:
    """Drafts configs as setup does, and keeps them in a folder in place of /etc/cmvsd."""

    def __init__(self, folder):
        self.folder = folder / "etc"
        self.folder.mkdir()
        self.config = self.folder / "cmvsd.toml"
        self._common = folder / "common.sh"
        common = (REPO / "deploy/common.sh").read_text()
        self._common.write_text(common.replace("=/etc/cmvsd", f"={self.folder}"))

    def run(self, *words):
        """Returns what setup says of the key."""
        script = (
            f"source_dir=$PWD; . {self._common}; . deploy/choices.sh; . deploy/service.sh; "
            f'read_options "$@"; work=$(mktemp -d -p {self.folder.parent}); prepare_config; '
            'cp -a "$work/config/." "$CONFIG_DIR"; say_what_became_of_the_key'
        )
        environment = os.environ | {"CMVSD_PYTHON": sys.executable}
        command = ["bash", "-euc", script, "-", *words]
        return subprocess.check_output(command, cwd=REPO, env=environment, text=True)

    def key(self):
        return load_config(self.config).group.key


@pytest.fixture
def setups(tmp_path):
    return Setups(tmp_path)


def printed_key(said):
    return re.search(r"cmvsd1-\w+", said)[0]


def test_new_group_makes_a_key_once_and_new_key_replaces_it(setups):
    said = setups.run("--new-group")
    first = setups.key()
    assert "old key" not in said
    assert setups.run("--key", printed_key(said).upper()) == ""

    assert re.search("No new group was started.*--new-key", setups.run("--new-group"), re.S)
    assert setups.key() == first

    replaced = setups.run("--new-key")
    assert "The old key no longer works" in replaced
    assert printed_key(replaced) == (setups.folder / "group.key").read_text().strip()
    assert setups.key() != first

    assert "key has changed" in setups.run("--key", printed_key(said))
    assert setups.key() == first


@pytest.mark.parametrize("line", ['key = "{}"', 'key_file = "ours.key"'])
def test_new_group_keeps_a_key_wherever_the_config_has_it(setups, line):
    key = new_group_key()
    (setups.folder / "ours.key").write_text(key)
    setups.config.write_text(f"[group]\n{line.format(key)}\n")
    before = setups.key()
    assert "No new group was started" in setups.run("--new-group")
    assert setups.key() == before


def test_new_group_takes_a_key_file_that_is_there_before_the_first_setup(setups):
    (setups.folder / "group.key").write_text(new_group_key())
    assert "No new group was started" in setups.run("--new-group")
    assert setups.key()


def test_new_group_does_not_rejoin_a_group_that_the_device_has_left(setups):
    first = printed_key(setups.run("--new-group"))
    setups.run("--alone")
    assert printed_key(setups.run("--new-group")) != first


def test_new_group_replaces_a_key_file_that_was_deleted(setups):
    first = printed_key(setups.run("--new-group"))
    (setups.folder / "group.key").unlink()
    assert printed_key(setups.run("--new-group")) != first


@pytest.mark.parametrize(
    ("options", "key", "remedy"),
    [
        ("--uplnk none", new_group_key(), "no option --uplnk.*line of pi@hall.invalid"),
        ("--new-key", new_group_key(), "sudo cmvsd setup --new-key"),
        ("--key-file /only/on/the/device", "hunter2", "does not begin with"),
    ],
    ids=["option", "new key", "key"],
)
def test_a_mistake_in_a_list_of_devices_is_refused_before_the_build(tmp_path, options, key, remedy):
    (tmp_path / "list").write_text(f"pi@hall.invalid {options}\n")
    (tmp_path / "key").write_text(key)
    (tmp_path / "ssh").symlink_to("/bin/false")  # so that no fault can reach the network
    done = subprocess.run(
        [REPO / "deploy/install-many.sh", "--key-file", "key", "list"],
        cwd=tmp_path,
        env=os.environ | {"CMVSD_PYTHON": sys.executable, "PATH": f"{tmp_path}:{os.defpath}"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert re.search(remedy, done.stderr, re.S)


def test_before_python_is_installed_any_key_is_taken():
    done = choose('ask_for_group; echo "$group $key"', typed="hunter2\n", python="/no/python")
    assert done.stdout.endswith("key hunter2\n")


@pytest.mark.parametrize(
    ("option", "name", "warned"),
    [
        ("--uplink", "wwan99", True),
        ("--wifi", "wlan99", True),
        ("--uplink", "lo", False),
        ("--uplink", "none", False),
        ("--uplink", "any", False),
    ],
)
def test_an_interface_that_is_not_there_is_taken_with_a_warning(option, name, warned):
    done = choose('read_options "$@"; warn_of_absent_interfaces', option, name)
    warning = rf"There is no interface {name},.* lo\b.*setup {option} NAME\n"
    assert done.returncode == 0
    assert re.fullmatch(warning if warned else "", done.stderr)


def test_a_desktop_user_counts_only_for_a_desktop(tmp_path):
    """Or that user would own the key, and the service's user could not read it."""
    script = (
        ". deploy/choices.sh; read_options --desktop-user pi --display console; settle_display; "
        'echo "$display:$desktop_user"'
    )
    environment = os.environ | {"OLD_PREFIX": str(tmp_path), "DISPLAY_RECORD": str(tmp_path / "no")}
    assert (
        subprocess.check_output(["bash", "-euc", script], cwd=REPO, env=environment)
        == b"console:\n"
    )


@pytest.mark.parametrize("script", ["install", "install-many", "network", "setup", "package"])
def test_each_script_explains_itself_and_refuses_an_unknown_option(script):
    path = REPO / "deploy" / f"{script}.sh"
    assert "Usage: " in subprocess.run([path, "--help"], capture_output=True, text=True).stdout
    done = subprocess.run([path, "--hlep"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
