"""The Debian package under real systemd, on each release of Debian: `make test-deb`.

The tests of a release share one machine and tell its story in order, so the first failure ends
the run.
"""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

from cmvsd import __version__
from tests.deploy.machine import REPO, SUITES, Machine, build_tools, built_package, why_no_machines
from tests.lab.browser import emulate, open_browser
from tests.lab.camera import scan
from tests.lab.lab import Lab
from tests.lab.network import ORIGIN_ADDRESS, Network
from tests.lab.waiting import wait_until
from tests.release.versions import CHECKOUT, RELEASES, build

pytestmark = [pytest.mark.slow, pytest.mark.timeout(2400)]

FIRST_INSTALLER = "e59dea4"
FIRST_PACKAGE = "368dff6"  # which also has the last installer of a venv
INSTALL = "sudo cmvsd/deploy/install.sh"
CONFIG = "/etc/cmvsd/cmvsd.toml"
APT = "sudo DEBIAN_FRONTEND=noninteractive apt-get --yes"
DROP_INS = "/run/systemd/system/cmvsd.service.d"


@pytest.fixture(
    scope="module",
    params=[pytest.param(suite, marks=pytest.mark.xdist_group(suite)) for suite in SUITES],
)
def suite(request, unavailable):
    if reason := why_no_machines():
        unavailable(reason)
    return request.param


@pytest.fixture(scope="module")
def lab(suite, tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("lab"), Network()) as lab:
        yield lab


def build_package(source, file):
    """Builds a package whose version ends with the present time."""
    now = os.environ | {"SOURCE_DATE_EPOCH": str(int(time.time()))}
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([source / "scripts/build-deb.sh", folder], env=now, check=True)
        shutil.copy(*Path(folder).glob("*.deb"), file)


@pytest.fixture(scope="module")
def pi(suite, lab, tmp_path_factory):
    """In its /srv are the package, a later one, the first one, and each release's source."""
    folder = tmp_path_factory.mktemp("machine")
    files = folder / "srv"
    for commit in RELEASES:
        (files / commit).mkdir(parents=True)
        archive = subprocess.check_output(["git", "archive", commit], cwd=REPO)
        subprocess.run(["tar", "-x", "-C", files / commit], input=archive, check=True)
    shutil.copy(built_package(), files / "cmvsd.deb")
    build_package(REPO, files / "later.deb")
    venv = files / FIRST_PACKAGE / ".venv"  # its build takes pip from there
    venv.symlink_to(sys.prefix)
    build_package(files / FIRST_PACKAGE, files / "first.deb")
    venv.unlink()
    machine = Machine(
        folder / "root",
        lab.network.add_host(20),
        suite,
        packages=[files / "cmvsd.deb", files / "first.deb", f"lintian {build_tools()}"],
        locks=[files / commit / "requirements.lock" for commit in RELEASES],
    )
    shutil.copytree(files, machine.path("/srv"), dirs_exist_ok=True)
    yield machine
    machine.shut_down()
    shutil.rmtree(machine.root)


@pytest.fixture(scope="module")
def helper(lab):
    return lab.device("helper", 20).start()


@pytest.fixture(scope="module")
def film(lab):
    return lab.origin.add_encoded("film")


def watch(pi, film):
    """Plays the film to its end in libvlc, and returns the last status."""
    if "#vlc_args = []" in pi.path(CONFIG).read_text():
        pi.edit(CONFIG, "#vlc_args = []", 'vlc_args = ["--vout=dummy", "--aout=dummy"]')
    pi.wait_until(lambda status: status["peers"])
    pi.must(f"cmvsd config reload && cmvsd play {film}")
    pi.wait_until(lambda status: status["playback"]["position_s"] > 0)
    player = pi.must(f"pgrep --parent {pi.service('MainPID')}")
    assert "libavcodec" in pi.must(f"sudo cat /proc/{player}/maps")
    status = pi.wait_until(lambda status: status["playback"]["state"] in ("ended", "failed"))
    assert status["playback"]["state"] == "ended"
    return status


def kept(pi):
    """All that must outlast a change of version."""
    files = [pi.path(name).read_text() for name in (CONFIG, "/etc/cmvsd/group.key")]
    return pi.books(), files, pi.service("User")


def restart_as(device, version):
    device.stop()
    device.python = version.python
    device.start()


def exposure(pi, *words):
    report = pi.must(f"sudo systemd-analyze security {' '.join(words)}")
    return float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1])


def start_only_if(pi, condition):
    """Makes the service fail to start where a shell's `condition` is false, or never with None."""
    if condition:
        text = f"[Service]\nExecStartPre=/bin/sh -c '{condition}'"
        pi.must(f"sudo install -D -m 644 /dev/stdin {DROP_INS}/doom.conf", text)
    else:
        pi.must(f"sudo rm -r {DROP_INS}")
    pi.must("sudo systemctl daemon-reload")


def test_installed_it_stays_off_until_it_is_set_up(pi, helper):
    assert "sudo cmvsd setup" in pi.must(f"{APT} install /srv/cmvsd.deb")
    assert pi.path("/usr/sbin/ModemManager").exists()
    pi.must("sudo systemctl start cmvsd")
    assert (pi.service("ActiveState"), pi.service("UnitFileState")) == ("inactive", "enabled")
    assert "sudo cmvsd setup" in pi.run("cmvsd status").stderr
    assert helper.status()["peers"] == []


def test_lintian_finds_no_error(pi):
    pi.must(f"{APT} install --no-install-recommends lintian")
    print(pi.must("lintian --fail-on error /srv/cmvsd.deb"))


def test_it_has_bytecode_a_manual_page_and_completions(pi):
    library = pi.path("/usr/share/cmvsd")
    for package in ("cmvsd", "aiohttp", "zeroconf"):
        sources, compiled = (list((library / package).rglob(p)) for p in ("*.py", "*.pyc"))
        assert len(sources) == len(compiled) > 0
    assert re.search(r"cmvsd setup.*--uplink NAME", pi.must("man cmvsd"), re.S)
    complete = "COMP_WORDS=(cmvsd setup --upl) COMP_CWORD=2; _cmvsd_completion cmvsd"
    line = f". /usr/share/bash-completion/completions/cmvsd; {complete}; echo $COMPREPLY"
    assert pi.must(line) == "--uplink"


def test_it_bears_the_version_of_its_code_and_has_the_changelog(pi):
    assert pi.must("dpkg-deb --field /srv/cmvsd.deb Version").startswith(f"{__version__}+")
    assert __version__ in pi.must("cmvsd --version")
    # A container's dpkg may be told to leave documents out, so the package itself is asked.
    assert "/usr/share/doc/cmvsd/CHANGELOG.md" in pi.must("dpkg-deb --contents /srv/cmvsd.deb")


def test_setup_guesses_nothing_and_a_mistake_changes_nothing(pi, lab):
    for options, remedy in {
        "--new-group": "Name it with --uplink",
        "--uplink none": "--key-file, --new-group or --alone",
        f"--uplink none --key {lab.group_key[:-1]}": "Copy the whole key again",
        "--uplink none --alone --monthly-cap-mb 2GB": 'must be "unlimited", or a number',
    }.items():
        done = pi.run(f"sudo cmvsd setup {options}")
        assert (done.returncode, remedy in done.stderr) == (2, True), done
    assert not pi.path("/etc/cmvsd").exists()


def test_a_recipe_says_when_networkmanager_is_off(pi):
    done = pi.run("sudo cmvsd network stick usb0")
    assert (done.returncode, "enable --now NetworkManager" in done.stderr) == (1, True), done
    pi.must("sudo rm /etc/NetworkManager/system-connections/cmvsd-stick.nmconnection")


def test_set_up_with_flags_it_plays_through_a_helper(pi, lab, helper, film):
    pi.must("sudo cmvsd setup --uplink none --key-file -", stdin=lab.group_key)
    assert pi.must("stat -c '%U %a' /etc/cmvsd/group.key") == "cmvsd 600"
    status = watch(pi, film)
    assert (status["warnings"], pi.service("User")) == ([], "cmvsd")
    assert status["peers"][0]["balance"] < 0
    helper.wait_until(lambda theirs: theirs["peers"][0]["balance"] > 0)


def test_the_unit_is_clean_and_no_more_exposed_than_the_released_one(pi):
    done = pi.run("sudo systemd-analyze verify cmvsd.service")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    released = exposure(pi, "--offline=true", f"/srv/{FIRST_INSTALLER}/systemd/cmvsd.service")
    assert exposure(pi, "--offline=true", pi.service("FragmentPath")) <= released
    print("Exposure:", exposure(pi, "cmvsd"))


def test_given_an_uplink_later_it_helps_a_peer(pi, lab, helper, film):
    pi.edit(CONFIG, "#allow_networks = []", f'allow_networks = ["{ORIGIN_ADDRESS}"]')
    pi.must("sudo cmvsd setup --uplink wwan0 --monthly-cap-mb 2000")
    helper.stop()
    viewer = lab.device("viewer").start()
    viewer.wait_for_peers(1)
    viewer.play(film)
    assert viewer.wait_for_state("ended")["peers"][0]["balance"] < 0
    viewer.stop()
    helper.start()


def test_a_change_of_the_plan_does_not_restart_the_service(pi):
    pid = pi.service("MainPID")
    pi.must("sudo cmvsd setup --monthly-cap-mb unlimited --plan-mb 9000 --billing-day 17")
    wait_until(lambda: "of a plan of 9.00 GB" in pi.must("cmvsd usage"))
    assert "with no cap set" in pi.must("cmvsd usage")
    assert pi.service("MainPID") == pid


def test_the_idle_console_names_the_device_and_follows_its_group_and_uplink(pi, lab, helper):
    def wait_for(words):
        def latest():
            return pi.console().rpartition("cmvsd, as of")[2]

        wait_until(lambda: words in latest() and "login:" in latest(), explain=pi.console)

    wait_for("Device  kitchen")
    wait_for("Group   up, with helper")
    wait_for("sudo cmvsd remote --pair")
    pi.host.uplink_down()
    wait_for("Uplink  wwan0 is down")
    pi.host.uplink_up()
    wait_for("Uplink  wwan0 is up")
    odd = lab.device(r"\e[2J\n").start()
    wait_for(r"up, with \e[2J\n, helper")
    odd.stop()
    print(pi.console())


def test_one_command_pairs_a_phone_on_the_wifi_and_the_video_plays_on(pi, lab, film, tmp_path):
    pi.must(f"cmvsd play {film} && cmvsd pause")
    pid = pi.service("MainPID")
    code = pi.must("sudo cmvsd remote --pair")
    url = scan(code[code.index("\x1b") :])
    assert url.startswith(f"http://{pi.host.wifi_address}:7631/remote#token=")
    assert url in pi.must("sudo cmvsd remote --pair")
    assert pi.must("stat -c '%U %a' /etc/cmvsd/api.token") == "cmvsd 600"
    assert pi.service("MainPID") == pid
    pi.wait_until(lambda status: status["playback"]["state"] == "paused")

    with open_browser(tmp_path / "profile", lab.network.add_host()) as phone:
        emulate(phone, 360, 740)
        phone.get(url)
        assert phone.execute_script("return isSecureContext") is False
        toggle = phone.find_element("css selector", "#toggle")
        wait_until(lambda: toggle.is_enabled() and toggle.accessible_name == "Resume")
        toggle.click()
        pi.wait_until(lambda status: status["playback"]["state"] in ("playing", "ended"))

    pi.must("cmvsd volume 40 && cmvsd stop")  # as pi, who may not read the token
    assert "Use sudo" in pi.run("cmvsd remote").stderr
    stop = "from urllib.request import *; urlopen('http://localhost:7631/api/v1/stop', b'')"
    assert "Error 401" in pi.run(f'python3 -c "{stop}"').stderr
    wait_until(lambda: "to add one" in pi.console(), explain=pi.console)
    assert url.rpartition("=")[2] not in pi.console() + pi.journal()

    pi.must("sudo rm /etc/cmvsd/api.token")
    assert "is missing" in pi.run("sudo cmvsd remote").stderr
    assert url not in pi.must("sudo cmvsd remote --pair")
    assert pi.service("MainPID") == pid


def change_through_the_api(pi, key, value):
    """Without sudo, the command asks the daemon, as a phone does."""
    assert pi.must(f"cmvsd config set {key} {value}") == f"Applied: {key}"


def test_a_change_through_the_api_is_saved_though_the_service_may_not_write_its_config(pi):
    before = pi.path(CONFIG).read_text()
    change_through_the_api(pi, "viewer.max_bitrate_mbps", 1.5)
    assert pi.must(f"stat -c '%U %a' {CONFIG}") == "root 644"
    pi.must("sudo systemctl restart cmvsd")
    assert "\nmax_bitrate_mbps = 1.5" in pi.must("cmvsd config show")
    pi.must("cmvsd config unset viewer.max_bitrate_mbps")
    assert "Use sudo" in pi.run("cmvsd config set sharing.monthly_cap_mb 5").stderr
    assert pi.path(CONFIG).read_text() == before
    assert pi.run(f"sudo -u cmvsd test -w {CONFIG} -o -w /etc/cmvsd").returncode == 1
    assert pi.run("test -w /run/cmvsd-config.sock").returncode == 1


def test_the_other_commands_run_on_debians_libraries(pi, film):
    for words in ("status", "ledger", "config show", f"inspect {film}", "demo --list"):
        assert pi.must(f"cmvsd {words}")
    assert json.loads(pi.must("cmvsd simulate fig6 --duration 20 --json"))
    doctor = pi.run("sudo cmvsd doctor")
    assert ("libvlc starts" in doctor.stdout, doctor.stderr) == (True, ""), doctor
    assert "Traceback" not in pi.journal()


def test_a_setup_after_which_the_service_fails_is_taken_back(pi):
    before = kept(pi)
    start_only_if(pi, f"! grep -q doomed {CONFIG}")
    done = pi.run("sudo cmvsd setup --name doomed --display desktop")
    start_only_if(pi, None)
    assert (done.returncode, "the config is as it was" in done.stderr) == (1, True), pi.journal()
    assert kept(pi) == before


def test_a_new_key_removes_a_neighbour_and_a_repeated_new_group_does_not(pi, lab, helper):
    before = kept(pi)
    said = pi.must("sudo cmvsd setup --new-group")
    assert re.search("No new group was started.*setup --new-key", said, re.S)
    declined = pi.run("sudo script --quiet --return -c 'cmvsd setup --new-key' /dev/null", "\n")
    assert (declined.returncode, "was not replaced" in declined.stdout) == (1, True), declined
    assert kept(pi) == before
    pi.wait_until(lambda status: status["peers"])

    said = pi.must("sudo cmvsd setup --new-key")
    key = re.search(r"cmvsd1-\w+", said)[0]
    assert (key != lab.group_key, "The old key no longer works" in said) == (True, True)
    assert pi.must("stat -c '%U %a' /etc/cmvsd/group.key") == "cmvsd 600"
    stays = lab.device("stays", None, {"group": {"key": key}}).start()
    pi.wait_until(lambda status: [peer["name"] for peer in status["peers"]] == ["stays"])
    helper.wait_until(lambda status: not status["peers"])
    stays.stop()

    assert "group key has changed" in pi.must(f"sudo cmvsd setup --key {lab.group_key}")
    pi.wait_until(lambda status: [peer["name"] for peer in status["peers"]] == ["helper"])


def test_an_upgrade_restarts_it_with_the_config_the_identity_and_the_ledger(pi):
    pi.must("sudo cmvsd setup --display desktop")
    assert "WAYLAND_DISPLAY=" in pi.service("Environment")
    before, pid = kept(pi), pi.service("MainPID")
    pi.must(f"{APT} install /srv/later.deb")
    assert (kept(pi), pi.service("User")) == (before, "pi")
    assert pi.service("MainPID") != pid
    change_through_the_api(pi, "viewer.language", "fr")


def test_removed_and_installed_again_it_is_the_same_device(pi):
    before = kept(pi)
    pi.must(f"{APT} remove cmvsd")
    assert pi.service("LoadState") == "not-found"
    assert pi.run("pgrep -f 'bin/[c]mvsd run'").returncode == 1
    assert not pi.path("/usr/share/cmvsd").exists()
    assert pi.run("test -e /run/cmvsd-config.sock").returncode == 1
    pi.must(f"{APT} install /srv/cmvsd.deb")
    assert kept(pi) == before


def test_purged_it_leaves_only_the_identity_and_the_ledger_and_says_so(pi):
    assert pi.path("/var/lib/cmvsd/recent.json").exists()
    assert "delete /var/lib/cmvsd" in pi.must(f"{APT} purge cmvsd")
    assert pi.run("sudo grep -r http /var/lib/cmvsd").returncode == 1
    assert pi.must("sudo find /etc /opt /usr /var -name '*cmvsd*'") == "/var/lib/cmvsd"
    assert pi.path("/var/lib/cmvsd/ledger.sqlite").exists()
    pi.must("sudo rm -r /var/lib/cmvsd && sudo userdel cmvsd")


@contextlib.contextmanager
def upgrading_from(commit, pi, lab, film):
    """Has the release run up a debt, and checks the device after the block has upgraded it."""
    lender = lab.device("lender", 20)
    lender.python = build(commit).python  # a release trades only with one that speaks its wire
    lender.start()
    assert watch(pi, film)["peers"][0]["balance"] < 0
    before, exposed = kept(pi), exposure(pi, "cmvsd")

    yield before

    assert (kept(pi), pi.runs_from()) == (before, "/usr/bin/cmvsd")
    assert pi.wait_until(bool)["device"]["version"] == __version__
    assert exposure(pi, "cmvsd") <= exposed
    assert pi.must("sudo find /opt /usr/local -name '*cmvsd*'") == ""
    change_through_the_api(pi, "viewer.language", "de")
    before = kept(pi)
    restart_as(lender, CHECKOUT)
    pi.shut_down()
    pi.boot()
    assert (kept(pi), pi.runs_from()) == (before, "/usr/bin/cmvsd")
    watch(pi, film)
    change_through_the_api(pi, "viewer.language", "it")
    wait_until(lambda: "Device  kitchen" in pi.console(), explain=pi.console)
    pi.must(f"{APT} purge cmvsd && sudo rm -r /var/lib/cmvsd")
    lender.stop()


def test_it_takes_over_from_the_first_installer_only_once_it_runs(pi, lab, helper, film):
    helper.kill()
    options = f"--uplink none --key {lab.group_key} --display desktop"
    pi.must(f"sudo /srv/{FIRST_INSTALLER}/deploy/install.sh {options}")
    with upgrading_from(FIRST_INSTALLER, pi, lab, film) as before:
        start_only_if(pi, "test -e /usr/local/lib/systemd/system/cmvsd.service")
        done = pi.run(f"{APT} install /srv/cmvsd.deb")
        assert "The version in /opt/cmvsd runs on" in done.stdout + done.stderr, done
        assert (kept(pi), pi.runs_from().startswith("/opt/cmvsd")) == (before, True)

        pi.must(f"{APT} purge cmvsd")
        assert (kept(pi), pi.service("UnitFileState")) == (before, "enabled")

        assert pi.run(f"{APT} install /srv/cmvsd.deb").returncode != 0
        start_only_if(pi, None)
        pi.must("sudo dpkg --configure cmvsd")


def test_the_installer_takes_over_from_the_last_one_with_the_same_options(pi, lab, film):
    options = f"--uplink none --key {lab.group_key} --display console"
    pi.must(f"sudo /srv/{FIRST_PACKAGE}/deploy/install.sh {options}")
    with upgrading_from(FIRST_PACKAGE, pi, lab, film):
        said = pi.must(f"{INSTALL} {options}")
        assert ("has taken over" in said, "key has changed" in said) == (True, False)


def test_it_upgrades_the_first_package(pi, lab, film):
    pi.must(f"{APT} install /srv/first.deb")
    pi.must(f"sudo cmvsd setup --uplink none --key {lab.group_key}")
    with upgrading_from(FIRST_PACKAGE, pi, lab, film):
        pi.must(f"{APT} install /srv/cmvsd.deb")


def test_at_a_terminal_setup_asks_and_prints_the_new_key(pi):
    pi.must(f"{APT} install /srv/cmvsd.deb")
    typed = "wwan0\nnew\n9000\n\n17\n"
    said = pi.must("sudo script --quiet --return -c 'cmvsd setup' /dev/null", typed)
    assert re.search("Which link may cmvsd spend.*Paste the group's key.*data plan", said, re.S)
    assert re.search("billing_day = 17.*plan_mb = 9000", pi.must("cmvsd config show"), re.S)
    assert pi.path("/etc/cmvsd/group.key").read_text().strip() in said
    pi.wait_until(lambda status: status["uplink"]["up"])
