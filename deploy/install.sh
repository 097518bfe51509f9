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

readonly STEADY_S=5  # a new version must stay up this long

release=   # the folder of the new version
previous=  # and of the one that it replaces
work=      # root's alone: the new config, and copies of all that is replaced
stage=preparing

check_system() {
  [[ -d /run/systemd/system ]] || fail "The service needs systemd, which is not running here."
  command -v apt-get >/dev/null || fail "This installer needs Raspberry Pi OS or Debian."
}

install_packages() {
  local package missing=() wanted=(python3 python3-venv ca-certificates procps iproute2 iw)
  [[ $display == none ]] ||
    wanted+=(libvlc5 libvlc-bin vlc-plugin-base vlc-plugin-video-output fonts-dejavu-core)
  # Some dependencies publish no 32-bit wheel, and are compiled if piwheels has none either.
  [[ $(getconf LONG_BIT) == 64 ]] || wanted+=(gcc libc6-dev python3-dev libffi-dev)
  for package in "${wanted[@]}"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  say "Installing packages: ${missing[*]}"
  apt-get update -qq || true  # the lists at hand may still do
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 "${missing[@]}" </dev/null >/dev/null ||
    fail "apt-get failed. Check the internet connection, the date and the free space."
}

# The config code needs only the standard library, so a mistake shows before the long build.
from_source() { PYTHONPATH=$source_dir python3 -B -P "$@"; }

prepare_config() {
  local file=$work/config/cmvsd.toml settings=()
  python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "cmvsd needs Python 3.11 or later. Use Bookworm or Trixie."
  mkdir "$work/config"
  [[ ! -d $CONFIG_DIR ]] || cp -aL "$CONFIG_DIR/." "$work/config"
  if [[ ! -e $file ]]; then
    install -m 644 "$source_dir/config/cmvsd.toml" "$file"
    settings+=("device.state_dir=$STATE_DIR")
  fi
  [[ -z $uplink ]] || settings+=("uplink.interface=$uplink")
  [[ -z $wifi ]] || settings+=("group.interface=$wifi")
  [[ -z $name ]] || settings+=("device.name=$name")
  if [[ $display == none ]]; then
    settings+=(player.output=none)
  elif grep -qsw none "$PREFIX/current/display"; then
    settings+=(player.output=vlc)
  fi
  prepare_key
  case $group in
    key | new) settings+=(group.key= group.key_file=group.key) ;;
    alone) settings+=(group.key= group.key_file=) ;;
  esac
  from_source "$source_dir/deploy/set_keys.py" "$file" "${settings[@]}"
}

prepare_key() {
  local file=$work/config/group.key
  if [[ $group == new && -s $file ]]; then
    say "This device already has a group key, which stays. To leave that group, delete" \
      "$CONFIG_DIR/group.key first."
    group=key
  elif [[ $group == new ]]; then
    key=$(from_source -c 'from cmvsd.config.group_key import *; print(new_group_key())')
    (umask 077 && echo "$key" >"$file")
  elif [[ $group == key ]]; then
    (umask 077 && echo "$key" >"$file")
  fi
}

check_config() {
  from_source - "$work/config" "$CONFIG_DIR" <<'PYTHON' || exit 2
import pathlib, sys
from cmvsd.config.loading import load_config
from cmvsd.errors import CmvsdError
try:
    load_config(pathlib.Path(sys.argv[1], "cmvsd.toml"))
except CmvsdError as error:
    sys.exit(str(error).replace(sys.argv[1], sys.argv[2]))
PYTHON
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
  echo "$display $desktop_user" >"$release/display"
}

add_user() {
  local each
  for each in video render audio; do
    getent group "$each" >/dev/null || groupadd --system "$each"
  done
  id cmvsd &>/dev/null ||
    useradd --system --user-group --home-dir "$STATE_DIR" --shell /usr/sbin/nologin cmvsd
}

point_at() {
  ln -sfn "$1" "$PREFIX/next"
  mv -T "$PREFIX/next" "$PREFIX/current"
}

switch_over() {
  local path owner=${desktop_user:-cmvsd}
  mkdir "$work/before"
  for path in "$CONFIG_DIR" "$UNIT" "$DESKTOP_DROP_IN"; do
    [[ ! -e $path ]] || cp -a "$path" "$work/before"
  done
  sync -f "$release"  # a power cut must not leave the link pointing at files that were never written
  stage=switching
  if [[ -n $previous ]]; then
    systemctl stop cmvsd.service
    [[ ! -d $STATE_DIR ]] || cp -a "$STATE_DIR" "$work/state"
  fi
  install -d -m 755 "$CONFIG_DIR"
  for path in cmvsd.toml group.key; do
    if [[ -e $work/config/$path ]] && ! cmp -s "$work/config/$path" "$CONFIG_DIR/$path"; then
      cp --preserve=mode,ownership "$work/config/$path" "$CONFIG_DIR/$path"
    fi
  done
  # The secrets follow the service to its user, who changes with the display.
  find "$CONFIG_DIR" -type f ! -perm -o=r -exec chown "$owner" {} +
  install -D -m 644 "$source_dir/systemd/cmvsd.service" "$UNIT"
  rm -f "$DESKTOP_DROP_IN"
  if [[ $display == desktop ]]; then
    mkdir -p "$UNIT.d"
    sed "s/@USER@/$owner/g; s/@UID@/$(id -u "$owner")/g" "$source_dir/systemd/desktop.conf" \
      >"$DESKTOP_DROP_IN"
  fi
  point_at "$release"
  systemctl daemon-reload
}

starts_and_stays_up() {
  local pid
  timeout 120 systemctl restart cmvsd.service 2>/dev/null || return 1
  pid=$(systemctl show --value -p MainPID cmvsd.service)
  sleep "$STEADY_S"
  [[ $pid != 0 && $pid == "$(systemctl show --value -p MainPID cmvsd.service)" ]]
}

finish() {
  stage=installed
  systemctl enable --quiet cmvsd.service
  ln -sfn "$PREFIX/current/bin/cmvsd" "$COMMAND"
  "$COMMAND" completion bash | install -D -m 644 /dev/stdin "$BASH_COMPLETION"
  "$COMMAND" completion zsh | install -D -m 644 /dev/stdin "$ZSH_COMPLETION"
  find "$PREFIX/releases" -mindepth 1 -maxdepth 1 ! -path "$release" -exec rm -rf {} +
  say "$("$COMMAND" --version) is running. Its config is $CONFIG_DIR/cmvsd.toml."
  if [[ $group == new ]]; then
    printf '\nInstall the other devices with this key, and keep it like a password:\n\n  %s\n\n' "$key"
  fi
  echo "Next: sudo cmvsd doctor, then cmvsd play URL and cmvsd status --watch."
}

roll_back() {
  systemctl stop cmvsd.service 2>/dev/null
  rm -f "$UNIT" "$DESKTOP_DROP_IN" "$PREFIX/current" "$CONFIG_DIR"/{cmvsd.toml,group.key}
  local path
  for path in "$CONFIG_DIR" "$UNIT" "$DESKTOP_DROP_IN"; do
    [[ ! -e $work/before/${path##*/} ]] || cp -aT "$work/before/${path##*/}" "$path"
  done
  systemctl daemon-reload
  [[ -n $previous ]] || return 0
  point_at "$previous"
  starts_and_stays_up && return
  # The failed version may have rewritten the ledger in a form that the old one refuses.
  systemctl stop cmvsd.service
  [[ ! -d $work/state ]] || cp -aT "$work/state" "$STATE_DIR"
  starts_and_stays_up
}

clean_up() {
  local status=$?
  set +e
  trap '' INT TERM HUP PIPE  # a dropped ssh session must not cut the way back short
  if [[ $stage != installed ]]; then
    if [[ $stage == switching ]] && ! roll_back; then
      echo "The earlier version is back, but does not start either. See: journalctl -u cmvsd" >&2
    elif [[ -n $previous ]]; then
      echo "The upgrade failed. The earlier version stays in place, with its config and ledger." >&2
    else
      echo "cmvsd has not been installed." >&2
    fi
    [[ -z $release ]] || rm -rf "$release"
  fi
  rm -rf "$work"
  exit "$status"
}

main() {
  read_options "$@"
  need_root
  settle_choices
  check_system
  lock_installation
  [[ ! -L $PREFIX/current ]] || previous=$(readlink "$PREFIX/current")
  work=$(mktemp -d)
  trap clean_up EXIT
  trap 'exit 1' INT TERM HUP PIPE
  install_packages
  prepare_config
  check_config
  build_release
  add_user
  say "Starting the service (display: $display${desktop_user:+ of $desktop_user})"
  switch_over
  if ! starts_and_stays_up; then
    journalctl --unit cmvsd --lines 15 --no-pager --output cat >&2
    fail "The service did not start. Its last words are above."
  fi
  finish
}

main "$@"
