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
# an ssh session over WiFi ends, and each switches the other's profile off. The access point's
# ciphers follow the board; to print another board's, set CMVSD_BOARD to its model, such as
# "Raspberry Pi Zero W".
#
# Examples:
#   sudo deploy/network.sh modem internet gsm.pin 1234
#   sudo deploy/network.sh access-point cmvsd-demo wifi.band a wifi.channel 36
set -euo pipefail

# shellcheck source=deploy/common.sh
. "$(dirname "$0")/common.sh"

readonly PROFILES=/etc/NetworkManager/system-connections
readonly REJOIN_UNIT=/etc/systemd/system/cmvsd-rejoin.service

# Fails unless the program $1, of the package $2, is there for the purpose $3.
need_program() {
  PATH=$PATH:/usr/sbin:/sbin command -v "$1" >/dev/null ||
    fail "$3 needs $1, which is missing: sudo apt-get install $2"
}

# With both WiFi profiles on, a device that lost the group's access point would start its own, and
# never return. The profile of the recipe $1 is kept, with its password.
switch_off() {
  [[ -e $PROFILES/cmvsd-$1.nmconnection ]] || return 0
  nmcli connection modify "cmvsd-$1" connection.autoconnect no
  nmcli connection down "cmvsd-$1" &>/dev/null || true  # it may not be up
}

# After one broken handshake NetworkManager takes the password for wrong, and tries no more until a
# secret agent registers. It also scans ever more rarely. No property of a profile changes either.
keep_rejoining() {
  install -m 644 /dev/stdin "$REJOIN_UNIT" <<UNIT
[Unit]
Description=Rejoin the WiFi of cmvsd's group
After=NetworkManager.service
ConditionPathExists=$PROFILES/cmvsd-join.nmconnection

[Service]
ExecStart=/bin/sh -c 'while sleep 15; do \\
  nmcli --terse --fields TYPE,STATE device | grep -qx wifi:disconnected || continue; \\
  timeout 2 nmcli agent secret; nmcli device wifi rescan; done'
Environment=LC_ALL=C
StandardOutput=null

[Install]
WantedBy=multi-user.target
UNIT
  systemctl enable --quiet --now "${REJOIN_UNIT##*/}"
}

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
# Left to itself, NetworkManager derives the channel from the SSID. For some names that is 13, on
# which a radio may not start a network unless its country allows it. Channel 6 is allowed everywhere.
channel=(wifi.band bg wifi.channel 6)
[[ " $* " != *".band "* ]] || channel=()

case $recipe in
  modem) profile=(type gsm gsm.apn "$argument" "${uplink[@]}") ;;
  stick) profile=(type ethernet ifname "$argument" connection.autoconnect-priority 10 "${uplink[@]}") ;;
  # "shared" hands out addresses, but would also route every guest through this Pi's modem,
  # outside the ledger and the cap. The rule forbids that.
  access-point) profile=("${wifi[@]}" wifi.mode ap "${channel[@]}" "${ciphers[@]}" ipv4.method shared
    ipv4.addresses 10.42.0.1/24 ipv4.routing-rules "priority 100 iif wlan0 type prohibit") ;;
  # That WiFi leads nowhere, so it must supply neither the default route nor a name server.
  join) profile=("${wifi[@]}" ipv4.never-default yes ipv4.ignore-auto-dns yes) ;;
  *) refuse "There is no recipe '$recipe'. Use modem, stick, access-point or join." ;;
esac

command -v nmcli >/dev/null || fail "NetworkManager is missing: sudo apt-get install network-manager"
if ! $print; then
  need_root
  # NetworkManager only recommends these.
  case $recipe in
    modem) need_program ModemManager modemmanager "A modem" ;;
    access-point | join) need_program wpa_supplicant wpasupplicant WiFi ;;&
    access-point) need_program dnsmasq dnsmasq-base "An access point" ;;
  esac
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
(umask 077 && echo "$text" >"$PROFILES/cmvsd-$recipe.nmconnection")
nmcli connection reload ||
  fail "The profile is saved, and needs NetworkManager: sudo systemctl enable --now NetworkManager"
remedy="The profile is saved, and comes up when its device does. See: nmcli device"
case $recipe in
  stick)
    [[ -e /sys/class/net/$argument ]] ||
      fail "The profile is saved, but there is no interface $argument. Plug the stick in, or run" \
        "this again with its name from: nmcli device"
    ;;
  access-point) switch_off join ;;
  join)
    keep_rejoining
    switch_off access-point
    remedy="The profile is saved, and this device keeps trying to join. If secrets were required,"
    remedy+=" the password is wrong, so run this again. To list the networks in range: nmcli device wifi"
    ;;
esac
if [[ -n $password && $(LC_ALL=C nmcli radio wifi) == disabled ]]; then
  fail "The profile is saved, but WiFi is switched off. On a Pi, set the WiFi country with" \
    "sudo raspi-config. Then run: sudo nmcli radio wifi on"
fi
nmcli connection up "cmvsd-$recipe" || fail "$remedy"
