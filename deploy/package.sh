#!/bin/bash
# What the Debian package does when it is installed or upgraded.
#
# Usage: package.sh prepare | take-over
#
#   prepare    before the service restarts: add its user, and renew the desktop's drop-in
#   take-over  afterwards: replace an installation under /opt, if there is one
set -euo pipefail
umask 022

source_dir=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=deploy/common.sh
. "$source_dir/deploy/common.sh"
# shellcheck source=deploy/choices.sh
. "$source_dir/deploy/choices.sh"
# shellcheck source=deploy/service.sh
. "$source_dir/deploy/service.sh"

readonly OLD_UNIT=/usr/local/lib/systemd/system/cmvsd.service
readonly OLD_UNIT_FILES=("$OLD_UNIT" "$OLD_UNIT.d/desktop.conf"
  /usr/local/lib/systemd/system/cmvsd-config{.socket,@.service})

prepare() {
  add_user
  [[ -n $display && -d $CONFIG_DIR ]] || return 0
  if [[ $display == desktop ]] && ! id "$desktop_user" &>/dev/null; then
    echo "The desktop's user $desktop_user is gone. Run: sudo cmvsd setup --desktop-user USER" >&2
  else
    place_display
  fi
}

remove_old_installation() {
  rm -rf "${OLD_UNIT_FILES[@]}" "$OLD_UNIT.d" /usr/local/lib/tmpfiles.d/cmvsd.conf \
    /usr/local/bin/cmvsd /usr/local/share/{bash-completion/completions/cmvsd,zsh/site-functions/_cmvsd} \
    "$OLD_PREFIX"
}

# The config, the identity and the ledger are already where the package keeps them. The old unit
# hides the package's, and the old code stays until the package's has been seen to run.
take_over() {
  [[ -e $OLD_UNIT || -L $OLD_PREFIX/current ]] || return 0
  if [[ -d /run/systemd/system ]] && systemctl is-active --quiet cmvsd.service; then
    replaced+=("${OLD_UNIT_FILES[@]}")
    begin_change "The version in $OLD_PREFIX runs on. Mend the fault, then: sudo dpkg --configure cmvsd"
    switch_over rm -f "${OLD_UNIT_FILES[@]}"
    remove_old_installation
  else
    remove_old_installation
    systemctl reenable --quiet cmvsd.service
  fi
  say "The package has taken over from $OLD_PREFIX, with the config, the identity and the ledger."
  echo "If an open shell no longer finds cmvsd, run: hash -r"
}

read -r display desktop_user <<<"$(recorded_display)"
case $* in
  -h | --help) show_help ;;
  prepare) prepare ;;
  take-over) take_over ;;
  *) refuse "Name prepare or take-over. See --help." ;;
esac
