"""An origin and a group of devices, all stopped together."""

import contextlib
import functools

from cmvsd.config.group_key import new_group_key
from cmvsd.demo.ports import Reservation
from cmvsd.demo.sections import merged
from tests.lab.certificate import write_certificate
from tests.lab.device import Device
from tests.lab.network import ORIGIN_ADDRESS
from tests.lab.origin import OriginProcess


class Lab:
    def __init__(self, folder, network=None):
        self.network = network
        self.devices = []
        self.tls = False  # these two take effect if set before the first device is added
        self.origin_address = ORIGIN_ADDRESS if network else "127.0.0.1"
        self.group_key = new_group_key()
        self._folder = folder
        self._cleanup = contextlib.ExitStack()
        if network:
            self._cleanup.enter_context(network)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    @functools.cached_property
    def origin(self):
        place = self.origin_address, self.network and self.network.internet
        origin = OriginProcess(self._folder / "origin", *place, self._certificate)
        self._cleanup.callback(origin.stop)
        return origin

    @functools.cached_property
    def _certificate(self):
        path = self._folder / "origin.pem"
        return write_certificate(path, self.origin_address) if self.tls else None

    def device(self, name, uplink_mbps=None, config=None, **delays):
        """Add a device, not yet started. `uplink_mbps` is None for no uplink, `inf` for no cap.

        `delays` are those of `Network.add_host`. On loopback, a device dials those added before it.
        """
        if self.network:
            host = self.network.add_host(uplink_mbps, **delays)
            place = self._in_namespace(uplink_mbps)
        else:
            host, place = None, self._on_loopback(uplink_mbps, **delays)
        common = {"group": {"key": self.group_key}, "player": {"output": "none"}}
        folder = self._folder / f"device{len(self.devices)}"
        device = Device(name, folder, merged(common, place, config or {}), host)
        if self.tls:
            device.environment["SSL_CERT_FILE"] = str(self._certificate)
        device.explain = self.describe
        self.devices.append(device)
        self._cleanup.callback(device.kill)
        return device

    def start(self, *, meet=True, timeout_s=60):
        """Start the devices that are not running and, with `meet`, wait until all see all."""
        for device in self.devices:
            if not device.running:
                device.start(wait=False)
        for device in self.devices:
            if meet:
                device.wait_for_peers(len(self.devices) - 1, timeout_s)
            else:
                device.wait_until(bool, timeout_s)

    def describe(self):
        return "\n".join(device.describe() for device in self.devices)

    def _in_namespace(self, uplink_mbps):
        return {
            "group": {"interface": "wlan0"},
            "uplink": {"interface": "none" if uplink_mbps is None else "wwan0"},
            "sharing": {"allow_networks": [f"{ORIGIN_ADDRESS}/32"]},
            "api": {"listen": "127.0.0.1:7631"},
        }

    def _on_loopback(self, uplink_mbps):
        peers = [f"127.0.0.1:{device.config['group']['port']}" for device in self.devices]
        return {
            "group": {"interface": "lo", "port": self._free_port(), "peers": peers},
            "uplink": {
                "interface": "none" if uplink_mbps is None else "any",
                "limit_mbps": None if uplink_mbps == float("inf") else uplink_mbps,
            },
            "sharing": {"allow_networks": ["127.0.0.1/32"]},
            "api": {"listen": f"127.0.0.1:{self._free_port()}"},
        }

    def _free_port(self):
        return self._cleanup.enter_context(contextlib.closing(Reservation())).port
