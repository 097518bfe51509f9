#!/bin/bash
# Installs cmvsd as a service, or upgrades it, on Raspberry Pi OS or Debian (Bookworm or Trixie).
# It builds the Debian package from this clone, installs it, and runs `cmvsd setup`.
#
# Usage: sudo deploy/install.sh [OPTIONS]
#
#   --uplink NAME        the link that may be spent: an interface such as wwan0, "none" or "any"
#   --new-group          start a new group, and print its key; a device that has a group keeps it
#   --key KEY            join the group that has this key
#   --key-file FILE      the same, with the key kept out of the shell's history; - is standard input
#   --alone              join no group
#   --name NAME          what the other devices call this one (default: the host name)
#   --wifi NAME          the interface on which the group meets (default: the wireless one)
#   --display WHERE      console (Lite), desktop, or none (no VLC); default: how the machine boots
#   --desktop-user USER  whose desktop shows the picture (default: whoever runs sudo)
#   --monthly-cap-mb MB  the most that it spends for peers in a month, or "unlimited" (default: 2000)
#   --plan-mb MB         the most that it spends in all in a month, or "unlimited" (the default)
#   --billing-day DAY    of the month, on which those two renew (default: 1)
#
# A first install asks for the uplink and the key if they are not given. Run it again to upgrade:
# the config, the identity and the ledger stay. To remove it, run: sudo apt remove cmvsd
#
# Examples:
#   sudo deploy/install.sh --uplink wwan0 --new-group
#   sudo deploy/install.sh --uplink none --key-file group.key
set -euo pipefail
umask 022

source_dir=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=deploy/common.sh
. "$source_dir/deploy/common.sh"
# shellcheck source=deploy/choices.sh
. "$source_dir/deploy/choices.sh"
# shellcheck source=deploy/service.sh
. "$source_dir/deploy/service.sh"

# Drafts the config as setup will, so that a bad value is refused before the long build.
check_choices() {
  install_missing python3 python3-tomlkit
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "cmvsd needs Python 3.11 or later. Use Bookworm or Trixie."
  (prepare_config)
}

# Setup gets the answers as well as the options, so it asks nothing. It reads the key from its
# standard input, since any user can read a command line.
run_setup() {
  local choice options=()
  for choice in uplink wifi name display desktop_user monthly_cap_mb plan_mb billing_day; do
    [[ -z ${!choice} ]] || options+=("--${choice//_/-}=${!choice}")
  done
  case $group in
    key) options+=(--key-file=-) ;;
    new) options+=(--new-group) ;;
    alone) options+=(--alone) ;;
  esac
  /usr/bin/cmvsd setup "${options[@]}" <<<"$key"
}

read_options "$@"
refuse_new_key
need_root
need_systemd
command -v apt-get >/dev/null || fail "This installer needs Raspberry Pi OS or Debian."
settle_choices

work=$(mktemp -d)
built=$(mktemp -d)
trap 'rm -rf "$work" "$built"' EXIT
chmod 755 "$built"  # apt reads the package as a user of its own

check_choices
say "Building the package"
"$source_dir/scripts/build-deb.sh" "$built" >/dev/null ||
  fail "The package could not be built, so cmvsd is as it was. The reason is above."
install_cmvsd "$built"/cmvsd_*.deb
run_setup
