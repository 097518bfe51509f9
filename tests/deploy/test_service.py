"""The one command from a clone, and its service, under real systemd: `make test-deb`.

The tests of a release share one machine and tell its story in order, so the first failure ends
the run.
"""

import re
import shutil

import pytest

from tests.deploy.machine import SUITES, Machine, build_tools, built_package, why_no_machines
from tests.lab.lab import Lab
from tests.lab.network import ORIGIN_ADDRESS, Network
from tests.lab.waiting import wait_until
from tests.media.files.plain_files import plain_file

pytestmark = [pytest.mark.slow, pytest.mark.timeout(2400)]

CONFIG = "/etc/cmvsd/cmvsd.toml"
INSTALL = "sudo cmvsd/deploy/install.sh"
NO_SCREEN = 'vlc_args = ["--vout=dummy", "--aout=dummy"]'
PROBE = """
import ctypes, signal, sys, time
state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
print("adjtimex gives", state, file=sys.stderr)
def hang_the_loop(*_):
    time.sleep(3600)
signal.signal(signal.SIGUSR1, hang_the_loop)
"""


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


@pytest.fixture(scope="module")
def pi(suite, lab, tmp_path_factory):
    """It boots with no modem, and with its WiFi down. The clone belongs to the user pi."""
    host = lab.network.add_host()
    host.wifi_down()
    root = tmp_path_factory.mktemp("machine") / "root"
    machine = Machine(
        root, host, suite, packages=[built_package(), f"python3-venv {build_tools()}"]
    )
    machine.must("sudo chown -R pi: cmvsd")
    yield machine
    machine.shut_down()
    shutil.rmtree(machine.root)


@pytest.fixture(scope="module")
def hall(lab):
    """A peer with no uplink."""
    return lab.device("hall").start()


@pytest.fixture(scope="module")
def film(lab):
    return lab.origin.add_encoded("film")


def playing_past(position_s):
    return lambda status: status["playback"]["position_s"] > position_s


def upgrade(pi, file, old, new, options=""):
    shutil.rmtree(pi.path("/home/pi/next"), ignore_errors=True)
    pi.copy_source("/home/pi/next")
    pi.edit(f"/home/pi/next/{file}", old, new)
    return pi.run(f"sudo next/deploy/install.sh {options}")


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--new-group", r"wlan0 +WiFi.*Name it with --uplink"),
        ("--uplink wwan0 --new-key", "sudo cmvsd setup --new-key"),
        ("--uplink wwan0 --key cmvsd1-abc", "Copy the whole key again"),
        ("--uplink wwan0 --alone --billing-day 32", "billing_day"),
    ],
)
def test_a_bad_option_is_refused_before_the_build(pi, options, remedy):
    done = pi.run(f"{INSTALL} {options}")
    assert done.returncode == 2, done
    assert re.search(remedy, done.stderr, re.S), done
    for path in ("/usr/bin/dh", "/usr/bin/cmvsd", "/etc/cmvsd"):
        assert not pi.path(path).exists()


def test_it_installs_and_starts_with_no_network_and_no_modem(pi, lab):
    files = pi.must("find cmvsd -user pi")
    pi.must(f"{INSTALL} --uplink wwan0 --key-file - --plan-mb 9000", stdin=lab.group_key + "\r\n")
    assert (pi.must("systemctl is-enabled cmvsd"), pi.runs_from()) == ("enabled", "/usr/bin/cmvsd")
    assert not pi.wait_until(bool)["uplink"]["up"]
    assert pi.must(f"ps -o user= -p {pi.service('MainPID')}") == "cmvsd"
    assert pi.must("stat -c '%U %a' /etc/cmvsd/group.key") == "cmvsd 600"
    assert "\nplan_mb = 9000" in pi.path(CONFIG).read_text()
    assert pi.path("/usr/sbin/ModemManager").exists()
    assert pi.must("find cmvsd") == pi.must("find cmvsd -user pi") == files
    assert pi.must("sudo find /tmp -maxdepth 1 -name 'tmp.*'") == ""


def test_the_unit_is_clean_and_little_exposed(pi):
    done = pi.run("sudo systemd-analyze verify cmvsd.service")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    print(pi.must("sudo systemd-analyze security --threshold=25 cmvsd.service").splitlines()[-1])


def test_it_takes_up_wifi_and_a_modem_that_come_later(pi, hall):
    pi.host.wifi_up()
    pi.host.plug_modem(20)
    pi.wait_until(lambda status: status["uplink"]["up"] and status["peers"])


def test_it_plays_through_libvlc_in_the_sandbox_and_reloads_meanwhile(pi, film):
    pi.edit(CONFIG, "#vlc_args = []", NO_SCREEN)
    pi.must(f"cmvsd config reload && cmvsd play {film}?token=hush")
    pi.wait_until(playing_past(1))
    player = pi.must("pgrep -u cmvsd -f cmvsd.playback.vlc.child")
    assert "libavcodec" in pi.must(f"sudo cat /proc/{player}/maps")
    assert re.search(r"NoNewPrivs:\t1\nSeccomp:\t2", pi.must(f"cat /proc/{player}/status"))

    pi.edit(CONFIG, "#allow_networks = []", f'allow_networks = ["{ORIGIN_ADDRESS}"]')
    pi.must("sudo systemctl reload cmvsd")
    wait_until(lambda: ORIGIN_ADDRESS in pi.must("cmvsd config show"))
    pi.edit(CONFIG, "#segments", "segmnts")
    assert pi.run("sudo systemctl reload cmvsd").returncode != 0
    pi.edit(CONFIG, "segmnts", "#segments")

    ended = pi.wait_until(lambda status: status["playback"]["state"] in ("ended", "failed"))
    assert (ended["playback"]["state"], ended["warnings"]) == ("ended", [])
    assert pi.service("NRestarts") == "0"


def test_it_helps_a_peer(pi, hall, film):
    hall.play(film)
    hall.wait_for_state("ended")
    owed = -hall.status()["peers"][0]["balance"]
    assert owed > 0
    pi.wait_until(lambda status: status["peers"][0]["balance"] == owed)


def test_it_carries_a_peers_page_and_runs_yt_dlp_in_the_sandbox_for_its_own(
    pi, hall, lab, tmp_path
):
    (tmp_path / "film.mp4").symlink_to(plain_file("index-last.mp4"))
    (tmp_path / "a.html").write_text('<html><title>A film</title><video src="film.mp4"></video>')
    page = lab.origin.add_folder("site", tmp_path, "a.html")
    hall.play(page)
    assert hall.wait_for_state("ended")["playback"]["title"][:6] == "A film"
    assert "pipx install" in pi.run(f"cmvsd play {page}").stderr
    pi.must("sudo apt-get install --yes --no-install-recommends python3-venv")
    pi.must("sudo python3 -m venv /opt/yt-dlp && sudo /opt/yt-dlp/bin/pip install -q yt-dlp")
    pi.must("sudo ln -s /opt/yt-dlp/bin/yt-dlp /usr/local/bin/")  # as pipx does
    pi.must(f"cmvsd play {page}")
    ended = pi.wait_until(lambda status: status["playback"]["state"] in ("ended", "failed"))
    assert (ended["playback"]["state"], ended["playback"]["title"][:6]) == ("ended", "A film")


def test_the_journal_has_priorities_and_no_secret(pi, lab):
    journal = pi.journal()
    assert "Did you mean auction.segments?" in journal
    assert not re.search(f"(?m){lab.group_key}|hush|Traceback|^<\\d>", journal), journal
    assert "wwan0" in pi.must("sudo journalctl --unit cmvsd --priority warning")


def test_it_comes_back_after_sigkill(pi):
    before, pid = pi.books(), pi.service("MainPID")
    pi.must(f"sudo kill -KILL {pid}")
    wait_until(lambda: pi.service("MainPID") not in ("0", pid))
    assert pi.books() == before


def test_the_watchdog_replaces_a_hung_loop_and_logs_where_it_hung(pi):
    pi.write("/srv/hang/sitecustomize.py", PROBE)
    drop_in = "/run/systemd/system/cmvsd.service.d"
    pi.must(
        f"sudo install -D /dev/stdin {drop_in}/hang.conf",
        "[Service]\nEnvironment=PYTHONPATH=/srv/hang",
    )
    pi.must("sudo systemctl daemon-reload && sudo systemctl restart cmvsd")
    pid = pi.service("MainPID")
    pi.must(f"sudo rm -r {drop_in} && sudo systemctl daemon-reload && sudo kill -USR1 {pid}")
    wait_until(lambda: pi.service("MainPID") not in ("0", pid), 90, pi.journal, 1)
    pi.wait_until(lambda status: status["peers"])
    assert re.search(r"Watchdog timeout.*in hang_the_loop", pi.journal(), re.S)


def test_the_sandbox_lets_the_monthly_cap_ask_about_the_clock(pi):
    assert re.search(r"(?m)^adjtimex gives \d$", pi.journal())


def test_it_stops_gracefully_and_its_ledger_can_still_be_read(pi):
    _, peers = pi.books()
    pi.must("sudo systemctl stop cmvsd")
    assert (pi.service("Result"), pi.service("ExecMainStatus")) == ("success", "0")
    assert "sudo systemctl start cmvsd" in pi.run("cmvsd status").stderr
    assert "Use sudo" in pi.run("cmvsd ledger").stderr
    assert pi.accounts("sudo cmvsd") == peers
    pi.must("sudo systemctl start cmvsd")


def test_an_upgrade_keeps_the_config_the_key_the_identity_and_the_ledger(pi):
    before, config = pi.books(), pi.path(CONFIG).read_text()
    options = "--uplink wwan0 --new-group"
    done = upgrade(pi, "cmvsd/__init__.py", '__version__ = "', '__version__ = "9', options)
    assert (done.returncode, "No new group was started" in done.stdout) == (0, True), done
    assert pi.wait_until(lambda status: status["peers"])["device"]["version"].startswith("9")
    assert (pi.books(), pi.path(CONFIG).read_text()) == (before, config)
    assert before[1][0]["balance"] > 0


def test_an_upgrade_that_cannot_be_built_never_stops_the_service(pi):
    pid = pi.service("MainPID")
    done = upgrade(pi, "requirements.lock", "yarl==", "yarl==99")
    assert (done.returncode, "cmvsd is as it was" in done.stderr) == (1, True), done
    assert pi.service("MainPID") == pid


def test_the_picture_reaches_a_desktop_that_starts_after_the_service(pi, film):
    before = pi.books()
    pi.edit(CONFIG, NO_SCREEN, 'vlc_args = ["--aout=dummy"]')
    pi.must("sudo cmvsd setup --display desktop")
    assert pi.must(f"ps -o user= -p {pi.service('MainPID')}") == "pi"
    assert pi.books() == before
    done = pi.run("sudo systemd-analyze verify cmvsd.service")
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    print(pi.must("sudo systemd-analyze security --threshold=25 cmvsd.service").splitlines()[-1])

    pi.must("sudo systemd-run --uid=pi --unit=screen Xvfb :0 -screen 0 640x360x24 -fbdir /home/pi")
    screen = pi.path("/home/pi/Xvfb_screen0")
    wait_until(lambda: pi.run("test -S /tmp/.X11-unix/X0").returncode == 0)
    pi.must(f"cmvsd play {film}")
    pictures = set()

    def has_moved():
        pixels = screen.read_bytes()[-640 * 360 * 4 :]
        if len(set(pixels)) > 50:
            pictures.add(pixels)
        return len(pictures) >= 3

    wait_until(has_moved, 60, pi.journal, 0.3)
    pi.must("cmvsd stop")


def test_it_starts_at_boot(pi):
    identity, _ = pi.books()
    pi.shut_down()
    pi.boot()
    assert pi.wait_until(lambda status: status["peers"])["device"]["id"] == identity


def test_a_list_of_devices_is_installed_over_ssh_past_one_that_fails(pi, lab):
    pi.must("sudo apt-get purge --yes cmvsd && sudo rm -r /var/lib/cmvsd")
    pi.must("mkdir .ssh && ssh-keygen -q -N '' -f .ssh/id_ed25519 -t ed25519")
    pi.must("cp .ssh/id_ed25519.pub .ssh/authorized_keys")
    pi.write(
        "/home/pi/.ssh/config", "StrictHostKeyChecking accept-new\nHost off\nHostName ::1\nPort 9"
    )
    pi.write("/home/pi/group.key", lab.group_key)
    pi.write(
        "/home/pi/list",
        "\ufeff# the demo\r\npi@off --uplink none\r\n"
        "pi@localhost --uplink wwan0 --display none --name 'front $(hall)'\r\n",
    )
    done = pi.run("cmvsd/deploy/install-many.sh --key-file group.key list")
    assert (done.returncode, "Failed on: pi@off." in done.stderr) == (1, True), done
    assert pi.wait_until(lambda status: status["peers"])["device"]["name"] == "front $(hall)"
    assert pi.must("sudo find /tmp -name group.key") == ""


@pytest.mark.parametrize(
    ("recipe", "lines"),
    [
        ("modem internet gsm.pin 1234", {"apn=internet", "pin=1234", "route-metric=700"}),
        ("stick usb0", {"interface-name=usb0", "route-metric=700"}),
        (
            "access-point demo",
            {
                "mode=ap",
                "pmf=1",
                "routing-rule1=priority 100 from 0.0.0.0/0 iif wlan0 type prohibit",
            },
        ),
        ("join demo", {"never-default=true", "powersave=2", r"psk=a\s&\s\\password"}),
    ],
)
def test_networkmanager_accepts_each_recipe(pi, recipe, lines):
    profile = pi.must(f"cmvsd/deploy/network.sh --print {recipe}", stdin="a & \\password\n")
    assert lines <= set(profile.splitlines()), profile
    pi.must("nmcli --offline connection modify connection.id again", stdin=profile)


@pytest.mark.parametrize(
    ("board", "named"),
    [
        ("Zero W Rev 1.1", False),
        ("3 Model B Rev 1.2", False),
        ("3 Model B Plus Rev 1.3", True),
        ("Zero 2 W Rev 1.0", True),
    ],
)
def test_the_access_point_names_its_ciphers_unless_the_board_would_fail(pi, board, named):
    line = f"CMVSD_BOARD='Raspberry Pi {board}' cmvsd network --print access-point demo"
    profile = pi.must(line, stdin="password\n").splitlines()
    assert ("pairwise=ccmp;" in profile, "pmf=1" in profile) == (named, True)


def test_the_modem_recipe_asks_for_modemmanager(pi):
    pi.must("sudo apt-get remove --yes modemmanager")
    done = pi.run("sudo cmvsd network modem internet")
    assert (done.returncode, "install modemmanager" in done.stderr) == (1, True), done
    assert not pi.path("/etc/NetworkManager/system-connections/cmvsd-modem.nmconnection").exists()
