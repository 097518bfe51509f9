"""The checks that a daemon repeats, because their faults can arise while it runs."""

from pathlib import Path

from cmvsd.config.schema import Config
from cmvsd.doctor.clock import check_clock
from cmvsd.doctor.devices import check_device_access
from cmvsd.doctor.links import Links
from cmvsd.doctor.names import check_name_servers
from cmvsd.errors import Notice
from cmvsd.ledger.clock import read_clock
from cmvsd.net.interfaces import read_interfaces

# Those that `cmvsd doctor` can check for itself.
CODES = ("no-route", "rp-filter", "subnet-overlap", "power-saving", "clock-wrong", "dns-over-wifi")


def has_limit(config: Config) -> bool:
    return config.sharing.monthly_cap_mb is not None or config.uplink.plan_mb is not None


def running_notices(config: Config) -> tuple[Notice, ...]:
    """Blocks for some milliseconds, and sends nothing."""
    links = Links(config, read_interfaces())
    findings = [*links.settings(), check_clock(read_clock(), has_limit(config))]
    if links.uplink and links.wifi:
        findings.append(check_name_servers(links.uplink, links.wifi))
    if config.player.output == "vlc":
        findings += check_device_access(Path("/"))
    return tuple(Notice(each.code, each.message) for each in findings if each.level == "problem")
