# Changes the service as one step that can be taken back. The installer, `cmvsd setup` and the
# package all do so through this file, with the choices of choices.sh.
# shellcheck shell=bash disable=SC2154  # the caller sets source_dir, and choices.sh the rest

readonly STEADY_S=5  # the changed service must stay up this long
readonly REPLACED=("$CONFIG_DIR" "$UNIT" "$WRITER_SOCKET" "$WRITER_UNIT" "$INSTALLER_DROP_IN"
  "$PACKAGE_DROP_IN" "$TMPFILES" "$PREFIX/current")

release=   # the installer's folder for a new version
work=      # root's alone: the new config, and copies of all that is replaced
ran_before=false
stage=preparing

need_systemd() {
  [[ -d /run/systemd/system ]] || fail "The service needs systemd, which is not running here."
}

# From here on a failure undoes everything, and ends with the words in $1.
begin_change() {
  lock_installation
  last_words=$1
  [[ ! -e $CONFIG_DIR/cmvsd.toml ]] || ! service_is_installed || ran_before=true
  work=$(mktemp -d)
  trap clean_up EXIT
  trap 'exit 1' INT TERM HUP PIPE
}

# Installs the named packages, and VLC for a device that has a display.
install_packages() {
  local package missing=() wanted=("$@")
  [[ $display == none ]] ||
    wanted+=(libvlc5 libvlc-bin vlc-plugin-base vlc-plugin-video-output fonts-dejavu-core)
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

prepare_config() {
  local file=$work/config/cmvsd.toml settings=()
  mkdir "$work/config"
  [[ ! -d $CONFIG_DIR ]] || cp -aL "$CONFIG_DIR/." "$work/config"
  if [[ ! -e $file ]]; then
    install -m 644 "$source_dir/config/cmvsd.toml" "$file"
    settings+=("device.state_dir=$STATE_DIR")
  fi
  [[ -z $uplink ]] || settings+=("uplink.interface=$uplink")
  [[ -z $wifi ]] || settings+=("group.interface=$wifi")
  [[ -z $name ]] || settings+=("device.name=$name")
  [[ -z $monthly_cap_mb ]] || settings+=("sharing.monthly_cap_mb=$monthly_cap_mb")
  [[ -z $plan_mb ]] || settings+=("uplink.plan_mb=$plan_mb")
  [[ -z $billing_day ]] || settings+=("uplink.billing_day=$billing_day")
  if [[ $display == none ]]; then
    settings+=(player.output=none)
  elif [[ $(recorded_display) == none* ]]; then
    settings+=(player.output=vlc)
  fi
  prepare_key
  case $group in
    key | new) settings+=(group.key= group.key_file=group.key) ;;
    alone) settings+=(group.key= group.key_file=) ;;
  esac
  write_settings "${settings[@]}"
}

prepare_key() {
  local file=$work/config/group.key
  if [[ $group == new && -s $file ]]; then
    say "This device already has a group key, which stays. To see it, run" \
      "\`sudo cat $CONFIG_DIR/group.key\`. To leave that group, delete that file first."
    group=key
  elif [[ $group == new ]]; then
    key=$(from_source -c 'from cmvsd.config.group_key import *; print(new_group_key())')
    (umask 077 && echo "$key" >"$file")
  elif [[ $group == key ]]; then
    (umask 077 && echo "$key" >"$file")
  fi
}

# Writes each KEY=VALUE to the new config, and checks it. An empty value unsets its key.
write_settings() {
  from_source - "$work/config" "$CONFIG_DIR" "$@" <<'PYTHON' || exit 2
import pathlib, sys
from cmvsd.config.editing import typed_value
from cmvsd.config.loading import load_config
from cmvsd.config.saving import save_values
from cmvsd.errors import CmvsdError
_, draft_folder, folder, *settings = sys.argv
values = {}
for name, typed in (setting.split("=", 1) for setting in settings):
    values[name] = typed_value(name, typed) if typed else None
file = pathlib.Path(draft_folder, "cmvsd.toml")
try:
    save_values(file, values)
    load_config(file)
except CmvsdError as error:
    sys.exit(str(error).replace(draft_folder, folder))
PYTHON
}

add_user() {
  local each
  for each in video render audio; do
    getent group "$each" >/dev/null || groupadd --system "$each"
  done
  id cmvsd &>/dev/null ||
    useradd --system --user-group --home-dir "$STATE_DIR" --shell /usr/sbin/nologin cmvsd
}

place_config() {
  local file
  install -d -m 755 "$CONFIG_DIR"
  for file in cmvsd.toml group.key; do
    if [[ -e $work/config/$file ]] && ! cmp -s "$work/config/$file" "$CONFIG_DIR/$file"; then
      cp --preserve=mode,ownership "$work/config/$file" "$CONFIG_DIR/$file"
    fi
  done
  # The secrets follow the service to its user, who changes with the display.
  find "$CONFIG_DIR" -type f ! -perm -o=r -exec chown "${desktop_user:-cmvsd}" {} +
  place_display
}

place_display() {
  local drop_in=$INSTALLER_DROP_IN
  ! package_is_installed || drop_in=$PACKAGE_DROP_IN
  echo "$display $desktop_user" >"$DISPLAY_RECORD"
  rm -f "$drop_in"
  [[ $display == desktop ]] || return 0
  sed "s/@USER@/$desktop_user/g; s/@UID@/$(id -u "$desktop_user")/g" \
    "$source_dir/systemd/desktop.conf" | install -D -m 644 /dev/stdin "$drop_in"
}

# Stops the service, runs the command that puts the new files in place, and starts it again.
switch_over() {
  local path
  say "Starting the service (display: $display${desktop_user:+ of $desktop_user})"
  mkdir "$work/before"
  for path in "${REPLACED[@]}"; do
    [[ ! -e $path ]] || cp -a "$path" "$work/before"
  done
  stage=switching
  if $ran_before; then
    systemctl stop cmvsd.service
    [[ ! -d $STATE_DIR ]] || cp -a "$STATE_DIR" "$work/state"
  fi
  "$@"
  systemctl daemon-reload
  if ! starts_and_stays_up; then
    journalctl --unit cmvsd --lines 15 --no-pager --output cat >&2
    fail "The service did not start. Its last words are above."
  fi
  stage=changed
  systemctl reenable --quiet cmvsd.service
}

# Gives the running service a config that has passed its check, and leaves its video playing.
reload_config() {
  cat "$work/config/cmvsd.toml" >"$CONFIG_DIR/cmvsd.toml"
  stage=changed
  systemctl reload cmvsd.service ||
    fail "The config is changed, but the service did not take it. Run: sudo systemctl restart cmvsd"
  say "The running service has taken the change. \`cmvsd usage\` shows its limits."
}

starts_and_stays_up() {
  local pid
  timeout 120 systemctl restart cmvsd.service 2>/dev/null || return 1
  pid=$(systemctl show --value -p MainPID cmvsd.service)
  sleep "$STEADY_S"
  [[ $pid != 0 && $pid == "$(systemctl show --value -p MainPID cmvsd.service)" ]]
}

say_what_comes_next() {
  say "$("$1" --version) is running. Its config is $CONFIG_DIR/cmvsd.toml."
  if [[ $group == new ]]; then
    printf '\nSet up the other devices with this key, and keep it like a password:\n\n  %s\n\n' "$key"
  fi
  warn_of_absent_interfaces
  [[ $uplink =~ ^(|none)$ || -n $monthly_cap_mb ]] || $ran_before ||
    echo "It lends peers up to 2000 MB a month. To change that: sudo cmvsd setup --monthly-cap-mb MB"
  echo "Next: sudo cmvsd doctor, then cmvsd play URL and cmvsd status --watch."
}

roll_back() {
  local path before
  systemctl stop cmvsd.service 2>/dev/null
  rm -f "${REPLACED[@]:1}" "$CONFIG_DIR"/{cmvsd.toml,group.key} "$DISPLAY_RECORD"
  for path in "${REPLACED[@]}"; do
    before=$work/before/${path##*/}
    [[ ! -e $before ]] || cp -aT "$before" "$path"
  done
  systemctl daemon-reload
  $ran_before || return 0
  starts_and_stays_up && return 0  # in a trap, a bare return gives the status of the failure
  # The failed version may have rewritten the ledger in a form that the old one refuses.
  systemctl stop cmvsd.service
  [[ ! -d $work/state ]] || cp -aT "$work/state" "$STATE_DIR"
  starts_and_stays_up
}

clean_up() {
  local status=$?
  set +e
  trap '' INT TERM HUP PIPE  # a dropped ssh session must not cut the way back short
  if [[ $stage != changed ]]; then
    if [[ $stage == switching ]] && ! roll_back; then
      last_words="The earlier service is back, but does not start either. See: journalctl -u cmvsd"
    fi
    echo "$last_words" >&2
    [[ -z $release ]] || rm -rf "$release"
  fi
  rm -rf "$work"
  exit "$status"
}
