"""Checks of the two interfaces. They only read the kernel's state, and send nothing."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from cmvsd.config.schema import Config
from cmvsd.doctor.finding import Finding, note, ok, problem
from cmvsd.doctor.programs import ask, find
from cmvsd.doctor.routing import interface_to_internet
from cmvsd.net.interfaces import Interface, group_interface, list_names

_NO_NEIGHBOURS = 0x10 | 0x80  # IFF_POINTOPOINT, IFF_NOARP
_STRICT = 1


class Links:
    """The interfaces that a config names, as they are now."""

    def __init__(self, config: Config, interfaces: Mapping[str, Interface]) -> None:
        self._config = config
        self._interfaces = interfaces
        self._in_group = bool(config.group.key or config.group.key_file)
        self._uplink = interfaces.get(config.uplink.interface)
        self._wifi = group_interface(config, interfaces)

    @property
    def uplink(self) -> Interface | None:
        """The uplink, if one is named and is up. Loopback only stands in for one."""
        found = self._uplink
        return found if found and found.usable and found.name != "lo" else None

    @property
    def wifi(self) -> Interface | None:
        """The group's interface, if there is a group and it is up."""
        found = self._wifi
        return found if self._in_group and found and found.running and found.ipv4 else None

    def presence(self) -> Iterator[Finding]:
        """Whether each is there and has an address. The daemon follows this by itself."""
        yield self._uplink_presence()
        yield self._wifi_presence()

    def settings(self) -> Iterator[Finding]:
        """What silently breaks or slows an interface that looks healthy."""
        uplink, wifi = self.uplink, self.wifi
        if uplink:
            yield _route(uplink.name)
        if uplink and 4 in uplink.ip_versions:
            yield _reverse_path_filter(uplink.name)
        if uplink and wifi and uplink.name != wifi.name:
            yield _subnets(uplink, wifi)
        if wifi and wifi.wireless:
            yield _power_saving(wifi.name)

    def _uplink_presence(self) -> Finding:
        name = self._config.uplink.interface
        if name == "none":
            return ok("uplink", "This device has no uplink, and plays through its peers.")
        if name == "any":
            if way := interface_to_internet():
                return note(
                    "uplink-any",
                    f"Downloads follow the routing table, now through {way}. To spend one link "
                    "and no other, name it in uplink.interface.",
                )
            return problem(
                "no-route",
                "This device has no route to the internet. Connect its modem, or set "
                'uplink.interface = "none" to play through peers.',
            )
        if self._uplink is None:
            return problem(
                "uplink-down",
                f"There is no interface {name}. Plug the modem in, or set uplink.interface to one "
                f"of these: {list_names(self._interfaces)}.",
            )
        if not self._uplink.usable:
            return problem(
                "uplink-down",
                f"{name} is down or has no address. Check the SIM, the signal and the APN, with "
                "`nmcli device` and `mmcli -m any`.",
            )
        return ok("uplink", f"The uplink {name} is up.")

    def _wifi_presence(self) -> Finding:
        if not self._in_group:
            return note(
                "no-group",
                "There is no group key, so this device streams alone. To cooperate, make one with "
                "`cmvsd group new` and give it to every device. For the service, "
                "`sudo cmvsd setup` takes it with --key, or makes it with --new-group.",
            )
        if self._wifi is None:
            name = self._config.group.interface
            return problem(
                "wifi-down",
                f"There is no {f'interface {name}' if name else 'wireless interface'}. Set "
                f"group.interface to one of these: {list_names(self._interfaces)}.",
            )
        if not self._wifi.running or self._wifi.ipv4 is None:
            return problem(
                "wifi-down",
                f"{self._wifi.name} is down or has no IPv4 address. Join the group's WiFi. If the "
                "radio is blocked, set the WiFi country with `sudo raspi-config`.",
            )
        return ok("wifi", f"The group meets on {self._wifi.name}, at {self._wifi.ipv4.ip}.")


def _route(name: str) -> Finding:
    if interface_to_internet(bound_to=name) == name:
        return ok("route", f"There is a default route through {name}.")
    if _read_number(Path("/sys/class/net", name, "flags")) & _NO_NEIGHBOURS:
        return note(
            "route",
            f"There is no default route through {name}, which IPv4 does not need on a link of this "
            f"kind. If downloads fail, add one: `sudo ip route add default dev {name} metric 700`.",
        )
    return problem(
        "no-route",
        f"There is no default route through {name}, so its downloads go nowhere. Add one with "
        f"`sudo ip route add default via GATEWAY dev {name} metric 700`. To make that last, set "
        "ipv4.never-default to no in its NetworkManager profile.",
    )


def _reverse_path_filter(name: str) -> Finding:
    scopes = (Path("/proc/sys/net/ipv4/conf", scope, "rp_filter") for scope in ("all", name))
    if max(map(_read_number, scopes)) != _STRICT:
        return ok("rp-filter", f"Replies may arrive on {name}: rp_filter is not strict.")
    remedy = (
        "Run `sudo sysctl net.ipv4.conf.all.rp_filter=2`, and keep that setting in "
        "/etc/sysctl.d/90-cmvsd.conf."
    )
    if interface_to_internet() == name:
        return note(
            "rp-filter",
            f"rp_filter is strict, which will break {name} if the WiFi gains a default route. "
            + remedy,
        )
    return problem(
        "rp-filter",
        f"rp_filter is strict, so the kernel drops every reply that arrives on {name}. {remedy}",
    )


def _subnets(uplink: Interface, wifi: Interface) -> Finding:
    for modem in sorted(uplink.addresses, key=str):
        for local in sorted(wifi.addresses, key=str):
            if modem.version == local.version and modem.network.overlaps(local.network):
                return problem(
                    "subnet-overlap",
                    f"{uplink.name} ({modem.network}) and {wifi.name} ({local.network}) share "
                    "addresses, so packets may take the wrong link. Give the access point or the "
                    "modem another subnet.",
                )
    return ok("subnets", f"{uplink.name} and {wifi.name} are on different subnets.")


def _power_saving(name: str) -> Finding:
    answer = ask("iw", "dev", name, "get", "power_save")
    if answer.endswith(": off"):
        return ok("power-saving", f"Power saving is off on {name}.")
    if answer.endswith(": on"):
        return problem(
            "power-saving",
            f"Power saving is on for {name}, which delays bids and hides this device from its "
            f"peers. Run `sudo iw dev {name} set power_save off`. To make that last, run "
            "`sudo nmcli connection modify PROFILE wifi.powersave disable`.",
        )
    cause = "its driver does not say" if find("iw") else "`sudo apt install iw` would tell"
    return note("power-saving", f"Power saving on {name} is unknown: {cause}.")


def _read_number(path: Path) -> int:
    try:
        return int(path.read_text(), 0)
    except OSError:  # the interface has just vanished
        return 0
