#!/bin/sh
# Runs inside the virtual machine, and gives its two devices their hardware.
#
#   viewer wlan0 ))) ((( wlan0 helper usb0 --- carrier (DHCP, and the origin)
#
# Usage: hardware.sh build | power-helper
set -eu

# The second radio waits in a namespace of its own, out of sight of the viewer's NetworkManager.
build() {
  modprobe mac80211_hwsim radios=2
  ip netns add off
  iw phy#1 set netns name off
  ip -netns off link set wlan1 name wlan0

  ip netns add carrier
  ip -netns carrier -batch - <<LINKS
link set lo up
address add 10.79.0.1/32 dev lo
link add name br0 up type bridge
address add 10.78.0.1/24 dev br0
LINKS
  ip netns exec carrier dnsmasq --port=0 --no-ping --dhcp-range=10.78.0.2,10.78.0.2
  ip netns exec carrier python3 -m http.server --directory /srv/www 80 2>/run/origin.log &
}

# Each boot gets a new namespace, so that no address or rule outlasts a power cut.
power_helper() {
  ip netns add helper
  ip netns exec off iw phy#1 set netns name helper
  ip -netns carrier link add name stick type veth peer name usb0 address 02:00:00:00:78:02 netns helper
  ip -netns carrier link set dev stick master br0 up
  # It enters the namespace first, so that /sys shows the helper's links.
  SYSTEMD_NSPAWN_API_VFS_WRITABLE=network nsenter --net=/run/netns/helper systemd-nspawn \
    --boot --register=no --keep-unit --quiet --resolv-conf=off --link-journal=no \
    --directory=/var/lib/machines/helper --bind-ro=/usr --capability=CAP_NET_ADMIN \
    --system-call-filter='adjtimex clock_adjtime' || true
  ip netns exec helper iw phy#1 set netns name off
  ip -netns carrier link delete dev stick
  ip netns delete helper
}

case $1 in
  build) build ;;
  power-helper) power_helper ;;
esac
