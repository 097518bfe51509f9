"""What a daemon takes of its machine: processor time, memory, and time to start."""

import contextlib
import glob
import http.client
import os
import ssl
import sys
import time
from statistics import fmean, median

from benchmarks.figures import Figure, Goal
from benchmarks.gauges import cpu_s, resident_mb, running, segments, watch_until
from benchmarks.processor import without_aes
from benchmarks.trials import Trial, UnavailableError
from cmvsd.net.channel.identity import issue, load_identity
from tests.lab.waiting import wait_until

RELAY_PORT = 8443
SEGMENT_S = 2
RELAYED_S = 20
IDLE_S = 30  # a whole number of each of the daemon's periods
FILM_S = 7200
SPEED = 30
IMPORTS = "import aiohttp.web, msgpack, psutil, zeroconf.asyncio, signal; print(); signal.pause()"
MDNS_ALONE = """
import sys, threading, zeroconf
found, mdns = threading.Event(), zeroconf.Zeroconf([sys.argv[1]])
zeroconf.ServiceBrowser(mdns, "_cmvsd._tcp.local.", handlers=[lambda **_: found.set()])
found.wait()
print(flush=True)
"""


def relay(workspace, link_mbps, tls, aes=True):
    """A helper fills a viewer's buffer; then the bare relay passes on the same files."""
    with workspace.lab() as lab:
        lab.tls = tls
        with workspace.setting_up():
            url = workspace.serve(lab, RELAYED_S, SEGMENT_S, (link_mbps / 2,))
            helper = lab.device("helper", link_mbps)
            viewer = lab.device("viewer", config={"viewer": {"quality_desire": 10}})
            helper.environment |= {} if aes else without_aes()
            lab.start()
        before_s = cpu_s(helper.process)
        viewer.play(url)
        playback = watch_until(viewer, lambda p: segments(p) == RELAYED_S / SEGMENT_S, 60)
        ours = (cpu_s(helper.process) - before_s) * 1e9 / playback["bytes_received"]
        memory_mb = resident_mb(helper.process)
        viewer.kill()
        helper.kill()
        bare = _bare_relay(lab, url.rpartition("/")[0] + "/", helper, viewer)
    with running([sys.executable, "-uc", IMPORTS]) as imports:
        imports_mb = resident_mb(imports)
    name = f"Helper on {link_mbps} Mbps, {'https' if tls else 'http'}{'' if aes else ', no AES'}"
    goal = Goal(*((1.1, 0.5) if tls else (1.5, 1.1)), of_baseline=True)
    return [
        Figure(f"{name}: CPU, ms per MB relayed", ours, bare, "bare relay", goal),
        Figure(f"{name}: memory, MB", memory_mb, imports_mb, "imports", Goal(65, 50)),
    ]


def _bare_relay(lab, folder_url, helper, viewer):
    certificate = helper.state_dir / "relay.pem"
    certificate.write_text(issue(os.urandom(32), os.urandom(32)).device_pem)
    words = ["-um", "benchmarks.bare_relay", folder_url, certificate, RELAY_PORT]
    command = helper.host.command(sys.executable, *words)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with (
        running(command, env=os.environ | helper.environment) as process,
        contextlib.closing(http.client.HTTPConnection(helper.host.wifi_address)) as client,
    ):
        before_s, size_bytes = cpu_s(process), 0
        client.sock = context.wrap_socket(viewer.host.socket())
        client.sock.connect((helper.host.wifi_address, RELAY_PORT))
        for file in sorted(lab.origin.root.glob("*/*")):
            client.request("GET", f"/{file.name}")
            size_bytes += len(client.getresponse().read())
        return (cpu_s(process) - before_s) * 1e9 / size_bytes


def idle(workspace):
    with workspace.lab() as lab:
        with workspace.setting_up():
            processes = [lab.device(f"idle{number}", 4).start().process for number in range(5)]
            lab.start()
        time.sleep(5)  # until the opening mDNS announcements are over
        before_s = fmean(map(cpu_s, processes))
        time.sleep(IDLE_S)
        percent = 100 * (fmean(map(cpu_s, processes)) - before_s) / IDLE_S
    return [Figure("Idle with 4 peers: CPU, % of a core", percent, goal=Goal(0.5, 0.1))]


def start(workspace):
    """From the process's launch. The baseline is a process that only finds the helper."""
    with workspace.lab() as lab:
        url = lab.origin.add_synthetic("film")
        helper = lab.device("helper", 8).start()
        viewer = lab.device("viewer")
        load_identity(viewer.state_dir)  # only the first start of all makes one
        time.sleep(2)  # until the helper's opening announcements are over
        began = time.monotonic()
        viewer.start("--play", url, wait=False)
        wait_until(lambda: helper.status()["auctions"]["held"], explain=lab.describe)
        ours_s = time.monotonic() - began
        viewer.kill()
        time.sleep(2)  # or mDNS holds back an answer that it has just given
        command = viewer.host.command(sys.executable, "-c", MDNS_ALONE, viewer.host.wifi_address)
        began = time.monotonic()
        with running(command):
            bare_s = time.monotonic() - began
    label = "From launch to the first auction with a peer, s"
    return [Figure(label, ours_s, bare_s, "mDNS alone", Goal(3, 2))]


def growth(workspace):
    """Two hours of video on clocks that run `SPEED` times as fast, timers and heartbeats included.

    The viewer fetches some segments and buys the rest. Ten more minutes come before, in which the
    buffer and the dashboard's history fill, and ten after, so that they have not drained.
    """
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    if not libraries:
        raise UnavailableError("it needs Debian's faketime package")
    with workspace.lab() as lab:
        with workspace.setting_up():
            url = workspace.serve(lab, FILM_S + 1200, SEGMENT_S, (0.1, 0.3))
            lab.device("helper", 0.4 * SPEED)
            viewer = lab.device("viewer", 0.2 * SPEED)
            for device in lab.devices:
                device.environment = {"LD_PRELOAD": libraries[0], "FAKETIME": f"+0 x{SPEED}"}
            lab.start()
        viewer.play(url)

        def memory_at(position_s):
            watch_until(viewer, lambda p: p["position_s"] >= position_s, 3 * FILM_S / SPEED)
            samples = []
            for _ in range(9):  # a segment in flight is not growth
                samples.append([resident_mb(device.process) for device in lab.devices])
                time.sleep(0.5)
            return map(median, zip(*samples, strict=True))

        early, late = memory_at(600), memory_at(600 + FILM_S)
    return [
        Figure(f"{role}: memory gained in 2 hours of video, MB", after - before, goal=Goal(1))
        for role, before, after in zip(("Helper", "Viewer"), early, late, strict=True)
    ]


TRIALS = [
    *(Trial(relay, (mbps, tls)) for mbps in (4, 40) for tls in (False, True)),
    *(Trial(relay, (mbps, True, False)) for mbps in (4, 40)),
    Trial(growth, repeated=False),
    Trial(idle, cores=0.05),
    Trial(start),
]
