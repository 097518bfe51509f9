#!/bin/bash
# Installs or upgrades cmvsd on a list of Pis over ssh, one after another. It builds the Debian
# package once, from this clone, so it runs on Debian or Raspberry Pi OS.
#
# Usage: deploy/install-many.sh [--key-file FILE] LIST
#
# Each line of LIST is an ssh destination, then that device's options, which are install.sh's:
#
#   pi@kitchen.local  --uplink wwan0
#   pi@hall.local     --uplink none --name "front hall"   # a comment
#
# The key in FILE, from `cmvsd group new`, goes to every device whose line names no group, and never
# onto a command line.
# A device that fails does not stop the rest. Ports and ssh keys belong in ~/.ssh/config.
set -euo pipefail

source_dir=$(cd "$(dirname "$0")/.." && pwd)
# shellcheck source=deploy/common.sh
. "$source_dir/deploy/common.sh"
# shellcheck source=deploy/choices.sh
. "$source_dir/deploy/choices.sh"

key_file=
case ${1-} in
  -h | --help) show_help ;;
  --key-file) key_file=${2-} && set -- "${@:3}" ;;
  --key-file=*) key_file=${1#*=} && shift ;;
esac
[[ $# == 1 ]] || refuse "Name one file that lists the devices. See --help."
for file in "$1" ${key_file:+"$key_file"}; do
  [[ -r $file && ! -d $file ]] || refuse "$file cannot be read. Check its name."
done

# Prints each device on a line, as words that are quoted for the device's shell.
read_list() {
  python3 - "$1" <<'PYTHON'
import pathlib, shlex, sys
data = pathlib.Path(sys.argv[1]).read_bytes()
try:
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
except UnicodeError:
    sys.exit(f"{sys.argv[1]} is not Unicode text. Save it as UTF-8.")
for number, line in enumerate(text.splitlines(), 1):
    try:
        words = shlex.split(line, comments=True)
    except ValueError:
        sys.exit(f"{sys.argv[1]}, line {number}, has an open quote. Close it.")
    if words and (words[0].startswith("-") or len(words[0].split()) != 1):
        sys.exit(f"{sys.argv[1]}, line {number}, must begin with a device, such as pi@hall.local.")
    if words:
        print(words[0], shlex.join(words[1:]))
PYTHON
}

# Prints how the quoted options in $1 choose the group, if they do, and refuses a bad option.
group_chosen_by() (
  # shellcheck disable=SC2317  # read_options calls it
  read_key_file() { :; }  # that file is on the device
  eval "read_options $1"
  refuse_new_key
  echo "$group"
)

install_on() {
  local destination=$1 options=$2 folder terminal=-n
  # One connection serves both steps, so a password is asked for once.
  local ssh=(ssh -o ConnectTimeout=15 -o ControlMaster=auto -o ControlPersist=5
    -o "ControlPath=$work/%C")
  [[ ! -t 0 ]] || terminal=-t  # lets sudo and the installer ask their questions
  # shellcheck disable=SC2016  # expanded on the device
  folder=$("${ssh[@]}" "$destination" 'f=$(mktemp -d) && tar -xf - -C "$f" && echo "$f"' \
    <"$work/parcel.tar" | tail -n 1) || return
  folder=$(printf %q "$folder")
  if [[ -n $key_file && -z $(group_chosen_by "$options") ]]; then
    options+=" --key-file $folder/group.key"
  fi
  # apt reads the package as a user of its own. The key stays its owner's alone.
  "${ssh[@]}" "$terminal" "$destination" "trap 'rm -rf $folder' EXIT HUP; chmod 755 $folder && \
    sudo bash -euc '. $folder/common.sh; install_cmvsd $folder/cmvsd_*.deb' && \
    sudo /usr/bin/cmvsd setup $options"
}

devices=$(read_list "$1") || exit 2
[[ -n $devices ]] || refuse "$1 lists no device. See --help."
while read -r destination options; do
  group_chosen_by "$options" >/dev/null || refuse "That is in the line of $destination in $1."
done <<<"$devices"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/parcel"
if [[ -n $key_file ]]; then
  key=$(read_key_file "$key_file")
  check_key || exit 2
  (umask 077 && echo "$key" >"$work/parcel/group.key")
fi
say "Building the package"
"$source_dir/scripts/build-deb.sh" "$work/parcel" >/dev/null ||
  fail "The package could not be built, so no device was changed. The reason is above."
cp "$source_dir/deploy/common.sh" "$work/parcel"
(cd "$work/parcel" && tar -cf ../parcel.tar -- *)

failed=()
while read -r -u 3 destination options; do
  say "$destination"
  install_on "$destination" "$options" 3<&- || failed+=("$destination")
done 3<<<"$devices"
((${#failed[@]} == 0)) || fail "Failed on: ${failed[*]}. The reasons are above."
say "Every device is installed."
