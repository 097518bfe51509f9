# What the scripts in this folder share: where things are installed, and how they speak.
# shellcheck shell=bash disable=SC2034  # each script uses some of these

readonly CONFIG_DIR=/etc/cmvsd
readonly STATE_DIR=/var/lib/cmvsd
readonly DISPLAY_RECORD=$CONFIG_DIR/display
readonly PACKAGE_DROP_IN=/etc/systemd/system/cmvsd.service.d/10-desktop.conf

# The installer's own.
readonly PREFIX=/opt/cmvsd
readonly COMMAND=/usr/local/bin/cmvsd
readonly UNIT=/usr/local/lib/systemd/system/cmvsd.service
readonly WRITER_SOCKET=${UNIT%/*}/cmvsd-config.socket
readonly WRITER_UNIT=${UNIT%/*}/cmvsd-config@.service
readonly TMPFILES=/usr/local/lib/tmpfiles.d/cmvsd.conf
readonly INSTALLER_DROP_IN=$UNIT.d/desktop.conf
readonly BASH_COMPLETION=/usr/local/share/bash-completion/completions/cmvsd
readonly ZSH_COMPLETION=/usr/local/share/zsh/site-functions/_cmvsd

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

# Two runs at once would each undo the other's steps.
lock_installation() {
  exec 9>/run/cmvsd-install.lock
  flock -n 9 || fail "Another install or uninstall of cmvsd is running. Wait for it to end."
}

# The config code needs only the standard library and tomlkit, so a mistake shows before the long build.
from_source() { PYTHONPATH=${source_dir:?} "${CMVSD_PYTHON:-python3}" -B -P "$@"; }

package_is_installed() { [[ -e /usr/share/cmvsd/deploy/package.sh ]]; }

service_is_installed() { package_is_installed || [[ -L $PREFIX/current ]]; }

remove_installer_files() {
  rm -rf "$UNIT" "$UNIT.d" "$WRITER_SOCKET" "$WRITER_UNIT" "$TMPFILES"
  rm -rf "$COMMAND" "$BASH_COMPLETION" "$ZSH_COMPLETION" "$PREFIX"
}
