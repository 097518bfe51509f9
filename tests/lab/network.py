"""The test network. Nothing of it is in the machine's own namespace.

    access point (bridge) --- wlan0 [host n] wwan0 --- tbf --- internet (the origin)
         10.77.0.1          10.77.0.n      10.78.n.2          10.79.0.1

A host's preferred default route is its WiFi, which leads nowhere. So only a socket that is bound
to `wwan0` reaches the origin.
"""

from tests.lab.delay import DelayLine
from tests.lab.namespace import Namespace

ORIGIN_ADDRESS = "10.79.0.1"
GATEWAY_ADDRESS = "10.77.0.1"


class Network:
    def __init__(self):
        self.access_point = Namespace()
        self.internet = Namespace()
        self.hosts = []
        self.access_point.ip(
            "link add name br0 type bridge mcast_snooping 0",
            "link add name br1 type bridge mcast_snooping 0",
            f"addr add {GATEWAY_ADDRESS}/24 dev br0",
            "link set br0 up",
            "link set br1 up",
        )
        self.access_point.sysctl("net.ipv4.ip_forward", 0)
        self.internet.ip(f"addr add {ORIGIN_ADDRESS}/32 dev lo")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        for namespace in (*self.hosts, self.access_point, self.internet):
            namespace.close()

    def add_host(self, uplink_mbps=None, *, uplink_rtt_ms=None, wifi_rtt_ms=None):
        """A device's namespace; with no `uplink_mbps` it has no modem, with `inf` no shaping.

        Two hosts with `wifi_rtt_ms=75` see 150 ms between them.
        """
        host = Host(self, len(self.hosts) + 10, uplink_rtt_ms, wifi_rtt_ms)
        self.hosts.append(host)
        if uplink_mbps is not None:
            host.plug_modem(uplink_mbps)
        return host

    def partition(self, *hosts):
        """Silently put `hosts` out of range of the others. They still reach each other."""
        self.access_point.ip(
            *(f"link set {host.port} master br{int(host in hosts)}" for host in self.hosts)
        )

    def heal(self):
        self.partition()


class Host(Namespace):
    def __init__(self, network, number, uplink_rtt_ms, wifi_rtt_ms):
        super().__init__()
        self.port = f"host{number}"  # the far end of either cable
        self.uplink_address = f"10.78.{number}.2"
        self.delay_lines = {}  # by interface
        self._network = network
        self._carrier_address = f"10.78.{number}.1"
        self._uplink_rtt_ms = uplink_rtt_ms
        for scope in ("all", "default"):
            self.sysctl(f"net.ipv4.conf.{scope}.rp_filter", 0)
        self._connect("wlan0", network.access_point, wifi_rtt_ms)
        network.access_point.ip(f"link set {self.port} master br0 up")
        self.set_wifi_address(f"10.77.0.{number}")

    def close(self):
        while self.delay_lines:
            self.delay_lines.popitem()[1].close()
        super().close()

    def set_wifi_address(self, address):
        self.wifi_address = address
        self.ip("addr flush dev wlan0", f"addr add {address}/24 dev wlan0")
        self.wifi_up()

    def wifi_up(self):
        self.ip("link set wlan0 up", f"route replace default via {GATEWAY_ADDRESS} metric 600")

    def wifi_down(self):
        self.ip("link set wlan0 down")

    def set_wifi_rate(self, rate_mbps):
        """Shape all that reaches it over WiFi, headers included."""
        self._shape(self._network.access_point, rate_mbps)

    def set_wifi_loss(self, percent):
        """Lose this share of the packets that arrive over WiFi."""
        lossy = f"iifname wlan0 numgen random mod 1000 < {round(percent * 10)}"
        self.drop("loss", "iifname wlan0" if percent >= 100 else lossy)

    def plug_modem(self, rate_mbps):
        internet = self._network.internet
        self._connect("wwan0", internet, self._uplink_rtt_ms)
        internet.ip(
            f"addr add {self._carrier_address}/24 dev {self.port}", f"link set {self.port} up"
        )
        self.ip(f"addr add {self.uplink_address}/24 dev wwan0")
        self.uplink_up()
        if rate_mbps != float("inf"):
            self.set_uplink_rate(rate_mbps)

    def unplug_modem(self):
        """Make `wwan0` vanish. It comes back with another index, as a USB modem does."""
        if line := self.delay_lines.pop("wwan0", None):
            line.close()
        else:
            self.ip("link delete wwan0")

    def uplink_up(self):
        self.ip(
            "link set wwan0 up", f"route replace default via {self._carrier_address} metric 700"
        )

    def uplink_down(self):
        self.ip("link set wwan0 down")

    def set_uplink_rate(self, rate_mbps):
        """Shape the downlink. The rate counts headers, so TCP carries about 0.956 of it."""
        self._shape(self._network.internet, rate_mbps)

    def cut_uplink(self):
        """Lose every packet, both ways, while the interface stays up: a tunnel."""
        self.drop("cut", "iifname wwan0")
        self._network.internet.drop(self.port, f"iifname {self.port}")

    def restore_uplink(self):
        self.drop("cut")
        self._network.internet.drop(self.port)

    def received_bytes(self, interface):
        return self._counter(interface, 0)

    def sent_bytes(self, interface):
        return self._counter(interface, 8)

    def ip_bytes(self, interface):
        """Returns what a carrier would count: both directions, without Ethernet's headers."""
        packets = self._counter(interface, 1) + self._counter(interface, 9)
        return self.received_bytes(interface) + self.sent_bytes(interface) - 14 * packets

    def _shape(self, far, rate_mbps):
        burst_bytes = max(4000, round(rate_mbps * 1250))
        shaper = f"tbf rate {round(rate_mbps * 1e6)}bit burst {burst_bytes} latency 200ms"
        far.run("tc", *f"qdisc replace dev {self.port} root {shaper}".split())

    def _counter(self, interface, column):
        def read():
            with open("/proc/thread-self/net/dev") as table:
                rows = dict(line.strip().split(":") for line in table if ":" in line)
            return int(rows[interface].split()[column])

        return self.call(read)

    def _connect(self, interface, far, rtt_ms):
        if rtt_ms is None:
            self.ip(f"link add name {interface} type veth peer name {self.port} netns {far.path}")
        else:
            self.delay_lines[interface] = DelayLine(self, interface, far, self.port, rtt_ms / 2000)
