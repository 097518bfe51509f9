#!/bin/bash
# Installs cmvsd as a service, or upgrades it, on Raspberry Pi OS or Debian (Bookworm or Trixie).
#
# Usage: sudo deploy/install.sh [OPTIONS]
#
#   --uplink NAME        the link that may be spent: an interface such as wwan0, "none" or "any"
#   --new-group          start a group, and print its key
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
# the config, the identity and the ledger stay, and if the new version fails, the old one runs on.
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

install_python() {
  local wanted=(python3 python3-tomlkit python3-venv ca-certificates procps iproute2 iw)
  # Some dependencies publish no 32-bit wheel, and are compiled if piwheels has none either.
  [[ $(getconf LONG_BIT) == 64 ]] || wanted+=(gcc libc6-dev python3-dev libffi-dev)
  install_packages "${wanted[@]}"
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "cmvsd needs Python 3.11 or later. Use Bookworm or Trixie."
}

build_release() {
  mkdir -p "$PREFIX/releases"
  release=$(mktemp -d "$PREFIX/releases/$(date -u +%Y%m%d-%H%M%S)-XXXX")
  chmod 755 "$release"
  say "Building $release"
  python3 -m venv "$release"
  local pip=("$release/bin/pip" install --quiet --no-input --disable-pip-version-check)
  { "${pip[@]}" --prefer-binary -r "$source_dir/requirements.lock" &&
    "${pip[@]}" --no-deps "$source_dir"; } ||
    fail "pip failed. Check the internet connection, the date and the free space."
  "$release/bin/cmvsd" run --help >/dev/null || fail "The new version cannot be loaded."
  install -m 755 "$source_dir/deploy/uninstall.sh" "$release"
  install -m 644 "$source_dir/deploy/common.sh" "$release"
  cp -r "$source_dir"/{config,deploy,systemd} "$release"  # for `cmvsd setup`
  chmod -R go+rX "$release"/{config,deploy,systemd}
  sync -f "$release"  # a power cut must not leave the link pointing at files that were never written
}

place_release() {
  place_config
  install -D -m 644 -t "${UNIT%/*}" "$source_dir"/systemd/cmvsd{.service,-config.socket,-config@.service}
  install -D -m 644 "$source_dir/systemd/tmpfiles.conf" "$TMPFILES"
  systemd-tmpfiles --create "$TMPFILES"
  ln -sfn "$release" "$PREFIX/next"
  mv -T "$PREFIX/next" "$PREFIX/current"
}

finish() {
  ln -sfn "$PREFIX/current/bin/cmvsd" "$COMMAND"
  "$COMMAND" completion bash | install -D -m 644 /dev/stdin "$BASH_COMPLETION"
  "$COMMAND" completion zsh | install -D -m 644 /dev/stdin "$ZSH_COMPLETION"
  find "$PREFIX/releases" -mindepth 1 -maxdepth 1 ! -path "$release" -exec rm -rf {} +
  say_what_comes_next "$COMMAND"
}

main() {
  read_options "$@"
  need_root
  ! package_is_installed || refuse "This device has cmvsd from its Debian package. Upgrade it" \
    "with apt, and change it with \`sudo cmvsd setup\`, or first run \`sudo apt remove cmvsd\`."
  settle_choices
  need_systemd
  command -v apt-get >/dev/null || fail "This installer needs Raspberry Pi OS or Debian."
  if service_is_installed; then
    begin_change "The upgrade failed. The earlier version stays in place, with its config and ledger."
  else
    begin_change "cmvsd has not been installed."
  fi
  install_python
  prepare_config
  build_release
  add_user
  switch_over place_release
  finish
}

main "$@"
