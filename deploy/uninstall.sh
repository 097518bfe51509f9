#!/bin/bash
# Removes the cmvsd service and command. A copy of this script is in /opt/cmvsd/current.
#
# Usage: sudo deploy/uninstall.sh [--purge]
#
#   --purge  also delete the config, the group key, the identity, the ledger and the service's user
#
# Without it, a later install carries on as the same device, with the same balances.
set -euo pipefail

# shellcheck source=deploy/common.sh
. "$(dirname "$0")/common.sh"

case $* in
  -h | --help) show_help ;;
  "" | --purge) ;;
  *) refuse "The only option is --purge. See --help." ;;
esac
need_root
! package_is_installed || refuse "This device has cmvsd from its Debian package. Use: sudo apt remove cmvsd"
lock_installation

[[ ! -e $UNIT ]] || systemctl disable --quiet --now cmvsd.service
remove_installer_files
rm -rf /var/cache/cmvsd /etc/issue.d/cmvsd.issue
if [[ $* == --purge ]]; then
  rm -rf "$CONFIG_DIR" "$STATE_DIR" /etc/systemd/system/cmvsd.service.d
  ! id cmvsd &>/dev/null || userdel cmvsd
  say "cmvsd is removed, with its config, identity and ledger."
else
  say "cmvsd is removed. $CONFIG_DIR and $STATE_DIR stay; --purge would delete them."
fi
systemctl daemon-reload
systemctl reset-failed cmvsd.service 2>/dev/null || true
