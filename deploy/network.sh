#!/bin/bash
# NetworkManager recipes. Each writes one profile, in place of its earlier one, and brings it up.
#
# Usage: sudo deploy/network.sh [--print] RECIPE ARGUMENTS [NMCLI-PROPERTY VALUE]...
#
#   modem APN           an LTE modem that ModemManager drives; it appears as wwan0 or ppp0
#   stick INTERFACE     a stick or a phone that acts as USB Ethernet, such as usb0 or eth1
#   access-point SSID   make this Pi's wlan0 the group's WiFi, at 10.42.0.1
#   join SSID           join that WiFi
#
#   --print             print the profile and change nothing
#
# The WiFi recipes ask for the password, or read it from standard input. They take over wlan0, so
# an ssh session over WiFi ends. The access point's ciphers follow the board; to print another
# board's, set CMVSD_BOARD to its model, such as "Raspberry Pi Zero W".
#
# Examples:
#   sudo deploy/network.sh modem internet gsm.pin 1234
#   sudo deploy/network.sh access-point cmvsd-demo wifi.band a wifi.channel 36
set -euo pipefail

# shellcheck source=deploy/common.sh
. "$(dirname "$0")/common.sh"

print=false
case ${1-} in
  -h | --help) show_help ;;
  --print) print=true && shift ;;
esac
(($# >= 2)) || refuse "Name a recipe and its argument. See --help."
recipe=$1 argument=$2
shift 2

# A default route that is worse than WiFi's 600: cmvsd binds to the uplink and needs only that the
# route exists, while other programs keep to the WiFi.
uplink=(ipv4.route-metric 700 ipv6.route-metric 700 connection.metered yes)
# Power saving delays a bid by a tenth of a second or more, and makes a Pi miss mDNS queries.
wifi=(type wifi ifname wlan0 ssid "$argument" wifi.powersave disable wifi-sec.key-mgmt wpa-psk
  ipv6.method disabled connection.autoconnect-priority 10)
# Some Pis' drivers refuse the key for protected management frames. Newer boards need WPA2 and CCMP
# to be named, and the first Zero W and the 3B are reported to fail if they are.
ciphers=(wifi-sec.pmf disable)
board=${CMVSD_BOARD-$(tr -d '\0' 2>/dev/null </proc/device-tree/model || true)}
[[ $board =~ ^Raspberry\ Pi\ (Zero\ W|3\ Model\ B)(\ Rev|$) ]] ||
  ciphers+=(wifi-sec.proto rsn wifi-sec.pairwise ccmp wifi-sec.group ccmp)

case $recipe in
  modem) profile=(type gsm gsm.apn "$argument" "${uplink[@]}") ;;
  stick) profile=(type ethernet ifname "$argument" connection.autoconnect-priority 10 "${uplink[@]}") ;;
  # "shared" hands out addresses, but would also route every guest through this Pi's modem,
  # outside the ledger and the cap. The rule forbids that.
  access-point) profile=("${wifi[@]}" wifi.mode ap "${ciphers[@]}" ipv4.method shared
    ipv4.addresses 10.42.0.1/24 ipv4.routing-rules "priority 100 iif wlan0 type prohibit") ;;
  # That WiFi leads nowhere, so it must supply neither the default route nor a name server.
  join) profile=("${wifi[@]}" ipv4.never-default yes ipv4.ignore-auto-dns yes) ;;
  *) refuse "There is no recipe '$recipe'. Use modem, stick, access-point or join." ;;
esac

command -v nmcli >/dev/null || fail "NetworkManager is missing: sudo apt-get install network-manager"
$print || need_root
if ! $print && [[ $recipe == modem && ! -x /usr/sbin/ModemManager ]]; then
  fail "A modem needs ModemManager, which is missing: sudo apt-get install modemmanager"
fi
password=
if [[ $recipe == access-point || $recipe == join ]]; then
  IFS= read -r -s -p "WiFi password: " password || true
  [[ ! -t 0 ]] || echo
  password=${password%$'\r'}
  ((${#password} >= 8 && ${#password} <= 63)) || refuse "A WiFi password has 8 to 63 characters."
fi

# The password is added here, since on nmcli's command line any user could read it.
text=$(nmcli --offline connection add con-name "cmvsd-$recipe" connection.autoconnect-retries 0 \
  "${profile[@]}" "$@")
escaped=${password//\\/\\\\}
text=${text/\[wifi-security\]/"[wifi-security]"$'\n'"psk=${escaped// /\\s}"}
if $print; then
  echo "$text"
  exit
fi
(umask 077 && echo "$text" >"/etc/NetworkManager/system-connections/cmvsd-$recipe.nmconnection")
nmcli connection reload ||
  fail "The profile is saved, and needs NetworkManager: sudo systemctl enable --now NetworkManager"
if [[ $recipe == stick && ! -e /sys/class/net/$argument ]]; then
  fail "The profile is saved, but there is no interface $argument. Plug the stick in, or run this" \
    "again with its name from: nmcli device"
fi
nmcli connection up "cmvsd-$recipe" ||
  fail "The profile is saved, and comes up when its device does. See: nmcli device"
