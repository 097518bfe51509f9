# What the scripts in this folder share: where things are installed, and how they speak.
# shellcheck shell=bash disable=SC2034  # each script uses some of these

readonly CONFIG_DIR=/etc/cmvsd
readonly STATE_DIR=/var/lib/cmvsd
readonly DISPLAY_RECORD=$CONFIG_DIR/display
readonly DESKTOP_DROP_IN=/etc/systemd/system/cmvsd.service.d/10-desktop.conf
readonly OLD_PREFIX=/opt/cmvsd  # where the installer of 0.1.0 put a venv, which the package takes over

say() { printf '==> %s\n' "$*"; }

fail() {
  printf '%s\n' "$*" >&2
  exit 1
}

refuse() {
  printf '%s\n' "$*" >&2
  exit 2
}

# The comment at the top of the calling script is its help.
show_help() {
  sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"
  exit 0
}

need_root() {
  [[ $EUID == 0 ]] || refuse "This changes the system, so run it with sudo."
}

need_systemd() {
  [[ -d /run/systemd/system ]] || fail "The service needs systemd, which is not running here."
}

# The config code needs only the standard library and tomlkit, so a mistake shows before the long build.
from_source() { PYTHONPATH=${source_dir:?} "${CMVSD_PYTHON:-python3}" -B -P "$@"; }

apt_install() {
  apt-get update -qq || true  # the lists at hand may still do
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 "$@" </dev/null
}

# Installs those of the named Debian packages that are missing.
install_missing() {
  local package missing=()
  for package in "$@"; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  say "Installing packages: ${missing[*]}"
  apt_install "${missing[@]}" >/dev/null ||
    fail "apt-get failed. Check the internet connection, the date and the free space."
}

# Installs cmvsd from the package file $1, whichever version the device has. A new device also gets
# what the package recommends, except for VLC, which setup adds if there is a display.
install_cmvsd() {
  [[ -e $CONFIG_DIR/cmvsd.toml ]] || install_missing iw modemmanager
  say "Installing ${1##*/}"
  apt_install --reinstall --allow-downgrades "$1" ||
    fail "The package could not be installed. The reason is above."
}
