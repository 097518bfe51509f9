#!/bin/bash
# What the Debian package does when it is installed or upgraded.
#
# Usage: package.sh prepare | take-over
#
#   prepare    before the service restarts: add its user, and renew the desktop's drop-in
#   take-over  afterwards: replace what deploy/install.sh installed, if anything
set -euo pipefail
umask 022

source_dir=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=deploy/common.sh
. "$source_dir/deploy/common.sh"
# shellcheck source=deploy/choices.sh
. "$source_dir/deploy/choices.sh"
# shellcheck source=deploy/service.sh
. "$source_dir/deploy/service.sh"

prepare() {
  add_user
  [[ -n $display && -d $CONFIG_DIR ]] || return 0
  if [[ $display == desktop ]] && ! id "$desktop_user" &>/dev/null; then
    echo "The desktop's user $desktop_user is gone. Run: sudo cmvsd setup --desktop-user USER" >&2
  else
    place_display
  fi
}

# The config, the identity and the ledger are already where the package keeps them. The installer's
# unit hides the package's, and its code stays until the package's has been seen to run.
take_over() {
  [[ -e $UNIT || -L $PREFIX/current ]] || return 0
  if [[ -d /run/systemd/system ]] && systemctl is-active --quiet cmvsd.service; then
    begin_change "The installer's version runs on. Mend the fault, then: sudo dpkg --configure cmvsd"
    switch_over rm -f "$UNIT" "$WRITER_SOCKET" "$WRITER_UNIT" "$INSTALLER_DROP_IN"
    remove_installer_files
  else
    remove_installer_files
    systemctl reenable --quiet cmvsd.service
  fi
  say "The package has taken over from $PREFIX, with the config, the identity and the ledger."
  echo "If an open shell no longer finds cmvsd, run: hash -r"
}

read -r display desktop_user <<<"$(recorded_display)"
case $* in
  -h | --help) show_help ;;
  prepare) prepare ;;
  take-over) take_over ;;
  *) refuse "Name prepare or take-over. See --help." ;;
esac
