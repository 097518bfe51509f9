#!/bin/bash
# What `cmvsd setup` runs: sets up the installed service, or changes it.
#
# Usage: sudo cmvsd setup [OPTIONS]
#
# `cmvsd setup --help` lists the options.
set -euo pipefail
umask 022

source_dir=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=deploy/common.sh
. "$source_dir/deploy/common.sh"
# shellcheck source=deploy/choices.sh
. "$source_dir/deploy/choices.sh"
# shellcheck source=deploy/service.sh
. "$source_dir/deploy/service.sh"

read_options "$@"
need_root
[[ -e /usr/share/cmvsd/deploy/package.sh ]] ||
  refuse "The service is not installed. Install the Debian package, or run deploy/install.sh."
reloading=false
! only_plan_is_chosen || ! systemctl is-active --quiet cmvsd.service || reloading=true
settle_choices
need_systemd
begin_change "The setup failed, and the config is as it was."
prepare_config
confirm_new_key
if $reloading; then
  reload_config
  exit
fi
install_player
switch_over place_config
say_what_comes_next
