# Changes the service as one step that can be taken back. `cmvsd setup` and the package do so
# through this file, with the choices of choices.sh. The installer checks its options with it.
# shellcheck shell=bash disable=SC2154  # the caller sets source_dir, and choices.sh the rest

readonly STEADY_S=5  # the changed service must stay up this long

replaced=("$CONFIG_DIR" "$DESKTOP_DROP_IN")  # what a change that fails puts back
work=         # root's alone: the new config, and copies of all that is replaced
earlier_key=  # the group key that the device had before this change
ran_before=false
stage=preparing

# From here on a failure undoes everything, and ends with the words in $1.
begin_change() {
  exec 9>/run/cmvsd-install.lock  # two runs at once would each undo the other's steps
  flock -n 9 || fail "Another setup of cmvsd is running. Wait for it to end."
  last_words=$1
  [[ ! -e $CONFIG_DIR/cmvsd.toml ]] || ran_before=true
  work=$(mktemp -d)
  trap clean_up EXIT
  trap 'exit 1' INT TERM HUP PIPE
}

install_player() {
  [[ $display == none ]] ||
    install_missing libvlc5 libvlc-bin vlc-plugin-base vlc-plugin-video-output fonts-dejavu-core
}

prepare_config() {
  local file=$work/config/cmvsd.toml settings=()
  mkdir "$work/config"
  [[ ! -d $CONFIG_DIR ]] || cp -aL "$CONFIG_DIR/." "$work/config"
  earlier_key=$(key_in "$work/config")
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
  if [[ $group == new && -n $earlier_key ]]; then
    group=kept  # so that the same command can be run again
    [[ -e $CONFIG_DIR/cmvsd.toml ]] || settings+=(group.key_file=group.key)
  fi
  case $group in
    key | new | new-key)
      write_key
      settings+=(group.key= group.key_file=group.key) ;;
    alone) settings+=(group.key= group.key_file=) ;;
  esac
  write_settings "${settings[@]}"
}

# Prints the group key that the config in the folder $1 holds or names, if any. Where there is no
# config yet, a group.key counts. A fault in the config is left for write_settings to explain.
key_in() {
  from_source - "$1" <<'PYTHON'
import contextlib, os, pathlib, sys
from cmvsd.config.document import parse_entries, read_text
from cmvsd.errors import CmvsdError
file = pathlib.Path(sys.argv[1], "cmvsd.toml")
values = {"group.key_file": "group.key"}
with contextlib.suppress(CmvsdError):
    if file.exists():
        values = {entry.name: entry.value for entry in parse_entries(read_text(file), file)}
    if key_file := values.get("group.key_file"):
        values["group.key"] = read_text(file.parent / os.path.expanduser(str(key_file)))
print("".join(str(values.get("group.key", "")).lower().split()))
PYTHON
}

write_key() {
  [[ $group == key ]] ||
    key=$(from_source -c 'from cmvsd.config.group_key import *; print(new_group_key())')
  (umask 077 && echo "$key" >"$work/config/group.key")
}

confirm_new_key() {
  local answer
  [[ $group == new-key && -n $earlier_key && -t 0 ]] || return 0
  echo "With a new key, this device trades with no other until you give them that key."
  read -r -p "Replace the group's key? [y/N] " answer || true
  [[ ${answer,,} == y || ${answer,,} == yes ]] || fail "The key was not replaced."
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
  echo "$display $desktop_user" >"$DISPLAY_RECORD"
  rm -f "$DESKTOP_DROP_IN"
  [[ $display == desktop ]] || return 0
  sed "s/@USER@/$desktop_user/g; s/@UID@/$(id -u "$desktop_user")/g" \
    "$source_dir/systemd/desktop.conf" | install -D -m 644 /dev/stdin "$DESKTOP_DROP_IN"
}

# Stops the service, runs the command that puts the new files in place, and starts it again.
switch_over() {
  local path
  say "Starting the service (display: $display${desktop_user:+ of $desktop_user})"
  mkdir "$work/before"
  for path in "${replaced[@]}"; do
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

say_what_became_of_the_key() {
  if [[ $group == kept ]]; then
    printf '\n%s\n  %s\n  %s\n\n' "No new group was started: this device has a group, and keeps its key." \
      "To show that key:                      sudo cat $CONFIG_DIR/group.key" \
      "To replace it, and remove a neighbour: sudo cmvsd setup --new-key"
  elif [[ $group == new || $group == new-key ]]; then
    printf '\nSet up the other devices with this key, and keep it like a password:\n\n  %s\n\n' "$key"
    [[ -z $earlier_key ]] || printf '%s\n%s\n\n' \
      "The old key no longer works here. On each device that stays in the group, run" \
      "\`sudo cmvsd setup --key KEY\` with the new one. A device that does not get it is out."
  elif [[ $group == key && -n $earlier_key && $earlier_key != "$(key_in "$CONFIG_DIR")" ]]; then
    printf '\n%s\n\n' "This device's group key has changed. It no longer trades with devices that have the old one."
  fi
}

say_what_comes_next() {
  say "$(/usr/bin/cmvsd --version) is running. Its config is $CONFIG_DIR/cmvsd.toml."
  say_what_became_of_the_key
  warn_of_absent_interfaces
  [[ $uplink =~ ^(|none)$ || -n $monthly_cap_mb ]] || $ran_before ||
    echo "It lends peers up to 2000 MB a month. To change that: sudo cmvsd setup --monthly-cap-mb MB"
  echo "Next: sudo cmvsd doctor, then cmvsd play URL and cmvsd status --watch."
}

roll_back() {
  local path before
  systemctl stop cmvsd.service 2>/dev/null
  rm -f "${replaced[@]:1}" "$CONFIG_DIR"/{cmvsd.toml,group.key} "$DISPLAY_RECORD"
  for path in "${replaced[@]}"; do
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
      last_words="The change is taken back, but the service still does not start. See: journalctl -u cmvsd"
    fi
    echo "$last_words" >&2
  fi
  rm -rf "$work"
  exit "$status"
}
