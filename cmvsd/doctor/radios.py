"""Checks what brings the links up: NetworkManager's access point, and ModemManager."""

from collections.abc import Iterator
from pathlib import Path

from cmvsd.doctor.finding import Finding, note, problem
from cmvsd.doctor.programs import ask, find, unit_properties
from cmvsd.text import printable

_PI_WIFI = "sys/bus/sdio/drivers/brcmfmac/mmc*"
_PMF_DISABLED = "1"
_SECURITY = "802-11-wireless-security"
# A stick that acts as Ethernet dials by itself, and has none of these.
_MODEM_PORTS = (
    "sys/class/usbmisc/cdc-wdm*",
    "sys/class/wwan/wwan*",
    "sys/bus/usb-serial/drivers/option1/ttyUSB*",
    "sys/bus/usb-serial/drivers/qcserial/ttyUSB*",
    "sys/bus/usb-serial/drivers/sierra/ttyUSB*",
)


def check_access_points(root: Path) -> Iterator[Finding]:
    if not any(root.glob(_PI_WIFI)):
        return
    for row in _connections("UUID,TYPE,ACTIVE,AUTOCONNECT"):
        uuid, kind, active, automatic = row.split(":")
        if kind != "802-11-wireless" or "yes" not in (active, automatic):
            continue
        fields = f"connection.id,802-11-wireless.mode,{_SECURITY}.key-mgmt,{_SECURITY}.pmf"
        profile = dict(line.partition(":")[::2] for line in _connections(fields, uuid))
        secured = profile.get(f"{_SECURITY}.key-mgmt") == "wpa-psk"  # WPA3 cannot do without them
        if profile.get("802-11-wireless.mode") != "ap" or not secured:
            continue
        if profile[f"{_SECURITY}.pmf"] != _PMF_DISABLED:
            yield (note if active == "yes" else problem)(
                "access-point-pmf",
                f"The access point {printable(profile['connection.id'], 60)} "
                f"{'is up, but' if active == 'yes' else 'is down, and'} has protected management "
                "frames on, with which it cannot start on some Pis, such as a Zero W or a 3B. Run "
                f"`sudo nmcli connection modify {uuid} wifi-sec.pmf disable`, and then "
                f"`sudo nmcli connection up {uuid}`.",
            )


def check_modem(uplink: str, root: Path) -> Iterator[Finding]:
    """For an uplink that is not known to be up. An owner may dial in some other way."""
    if uplink == "none" or not any(any(root.glob(pattern)) for pattern in _MODEM_PORTS):
        return
    state = unit_properties("ModemManager.service", "ActiveState").get("ActiveState")
    if not find("ModemManager"):
        cause, remedy = "is not installed", "`sudo apt install modemmanager`"
    elif state in ("inactive", "failed"):
        cause = "is not running"
        remedy = "`sudo systemctl unmask ModemManager && sudo systemctl enable --now ModemManager`"
    else:
        return
    yield (note if uplink == "any" else problem)(
        "no-modem-manager",
        f"A modem is plugged in, but ModemManager, which dials it, {cause}. Run {remedy}, and "
        "then `sudo cmvsd network modem APN`.",
    )


def _connections(fields: str, *uuid: str) -> list[str]:
    return ask("nmcli", "--terse", "--fields", fields, "connection", "show", *uuid).splitlines()
