# The options of the installer and of `cmvsd setup`, and the questions in place of missing ones.
# shellcheck shell=bash disable=SC2034  # service.sh acts on these

group=  # "key", "new", "new-key", "alone", or nothing to keep what is there
key=
uplink=
wifi=
name=
display=
desktop_user=
monthly_cap_mb=
plan_mb=
billing_day=

read_options() {
  while (($#)); do
    case $1 in
      --*=*) set -- "${1%%=*}" "${1#*=}" "${@:2}"; continue ;;
      -h | --help) show_help ;;
      --new-group) group=new; shift; continue ;;
      --new-key) group=new-key; shift; continue ;;
      --alone) group=alone; shift; continue ;;
      --key | --key-file | --uplink | --wifi | --name | --display | --desktop-user | \
        --monthly-cap-mb | --plan-mb | --billing-day)
        [[ -n ${2-} && $2 != --* ]] || refuse "$1 needs a value. See --help." ;;
      -*) refuse "There is no option $1. See --help." ;;
      *) refuse "Every value needs an option before it, such as --key or --uplink. See --help." ;;
    esac
    case $1 in
      --key) group=key key=$2 ;;
      --key-file) group=key key=$(read_key_file "$2") ;;
      --uplink) uplink=$2 ;;
      --wifi) wifi=$2 ;;
      --name) name=$2 ;;
      --display) display=$2 ;;
      --desktop-user) display=desktop desktop_user=$2 ;;
      --monthly-cap-mb) monthly_cap_mb=$2 ;;
      --plan-mb) plan_mb=$2 ;;
      --billing-day) billing_day=$2 ;;
    esac
    shift 2
  done
  [[ $display =~ ^(|console|desktop|none)$ ]] || refuse "--display must be console, desktop or none."
}

# An install is repeated for each upgrade, and each new key would split the group.
refuse_new_key() {
  [[ $group != new-key ]] ||
    refuse "An install does not replace the group's key. Afterwards, run: sudo cmvsd setup --new-key"
}

# A key is plain ASCII, so this also undoes a byte-order mark, UTF-16 and CRLF.
read_key_file() {
  [[ $1 == - || (-r $1 && ! -d $1) ]] || refuse "The key file $1 cannot be read. Check its name."
  head -c 4096 -- "$1" | LC_ALL=C tr -cd '[:alnum:]-'
}

# Says what is wrong with the key. Where Python is yet to be installed, the config's check will.
check_key() {
  local fault
  fault=$(from_source -c '
import sys
from cmvsd.config.group_key import parse_group_key
from cmvsd.errors import CmvsdError
try:
    parse_group_key(sys.stdin.buffer.read().decode(errors="replace"))
except CmvsdError as error:
    print(error)' <<<"$key" 2>/dev/null) || true
  [[ -n $fault ]] || return 0
  echo "$fault" >&2
  echo "On a device of the group, this shows it: sudo cat $CONFIG_DIR/group.key" >&2
  return 1
}

list_interfaces() {
  local path interface kind addresses
  for path in /sys/class/net/*; do
    interface=${path##*/}
    [[ -d $path && $interface != lo ]] || continue
    if [[ -d $path/wireless || $interface == wl* ]]; then
      kind=WiFi
    elif [[ $interface == ww* || $interface == ppp* ]]; then
      kind="mobile modem"
    elif [[ $(readlink -f "$path/device") == */usb* ]]; then
      kind="USB: a stick, a phone or Ethernet"
    else
      kind=wired
    fi
    addresses=$(ip -brief address show dev "$interface" scope global 2>/dev/null |
      awk '{ print $3 }') || true
    printf '  %-16s %s%s\n' "$interface" "$kind" "${addresses:+, $addresses}"
  done
  printf '  %-16s %s\n' none "this device has no uplink, and plays through its peers" \
    any "whichever link the routing table picks"
}

ask_for_uplink() {
  local question
  question="Which link may cmvsd spend, for this device and for its peers?"$'\n'$(list_interfaces)
  [[ -t 0 ]] || refuse "$question"$'\n'"Name it with --uplink."
  echo "$question"
  while [[ -z $uplink ]]; do
    read -r -p "Uplink: " uplink || refuse "No uplink was named, so nothing was changed."
    if [[ $uplink != none && $uplink != any && ! -e /sys/class/net/$uplink/ifindex ]]; then
      echo "Type a name from the list. For a modem that is not plugged in yet, use --uplink."
      uplink=
    fi
  done
}

ask_for_group() {
  [[ -t 0 ]] || refuse "Name this device's group with --key, --key-file, --new-group or --alone."
  echo "Paste the group's key, or type 'new' to start a group, or 'alone' to join none."
  while [[ -z $group ]]; do
    read -r -p "Group key: " key || refuse "No key was given, so nothing was changed."
    case $key in
      new | alone) group=$key key= ;;
      ?*) ! check_key || group=key ;;
    esac
  done
}

ask_for_plan() {
  echo "What may cmvsd spend of this link's data plan? Press Enter to take what is in brackets."
  ask_for_number plan_mb "All of it, in MB a month, with this device's own videos [unlimited]" \
    '[0-9]{1,9}|unlimited' "Type a number of megabytes, such as 20000, or unlimited."
  ask_for_number monthly_cap_mb "Of that, for other devices [2000]" \
    '[0-9]{1,9}|unlimited' "Type a number of megabytes, such as 2000, or unlimited."
  ask_for_number billing_day "The day of the month on which the plan renews [1]" \
    '0?[1-9]|[12][0-9]|3[01]' "Type a day from 1 to 31."
}

# Reads into the variable $1, with the prompt $2, until the answer is empty or matches $3.
ask_for_number() {
  local answer
  while read -r -p "$2: " answer || refuse "The question was not answered, so nothing was changed."; do
    if [[ $answer =~ ^(|$3)$ ]]; then
      printf -v "$1" %s "$answer"
      return
    fi
    echo "$4"
  done
}

# Whether the options set limits of the data plan and nothing else, for which a reload will do.
only_plan_is_chosen() {
  [[ -n $monthly_cap_mb$plan_mb$billing_day && -z $group$uplink$wifi$name$display ]]
}

# A modem may be plugged in later, so a name that is not there is no reason to refuse.
warn_of_absent_interfaces() {
  [[ $uplink =~ ^(|none|any)$ ]] || warn_if_absent "$uplink" --uplink
  [[ -z $wifi ]] || warn_if_absent "$wifi" --wifi
}

warn_if_absent() {
  local present=(/sys/class/net/*/ifindex)
  [[ ! -e /sys/class/net/$1/ifindex ]] || return 0
  present=("${present[@]%/*}")
  echo "There is no interface $1, so cmvsd waits for it. This device has: ${present[*]##*/}." \
    "To name another, run: sudo cmvsd setup $2 NAME" >&2
}

# Prints the display and the desktop's user. The installer of 0.1.0 kept them beside the code.
recorded_display() {
  cat "$OLD_PREFIX/current/display" 2>/dev/null || cat "$DISPLAY_RECORD" 2>/dev/null || true
}

# An upgrade keeps the display that it has. A first install follows how the machine boots.
settle_display() {
  local earlier_display earlier_user
  read -r earlier_display earlier_user <<<"$(recorded_display)"
  if [[ -z $display && -n $earlier_display ]]; then
    display=$earlier_display
  elif [[ -z $display ]]; then
    display=console
    if [[ $(systemctl get-default) == graphical.target &&
      -e /etc/systemd/system/display-manager.service ]]; then
      display=desktop
    fi
  fi
  if [[ $display != desktop ]]; then
    desktop_user=
    return
  fi
  desktop_user=${desktop_user:-${earlier_user:-${SUDO_USER-}}}
  [[ $desktop_user =~ ^[a-zA-Z_][a-zA-Z0-9_.-]*$ && $(id -u "$desktop_user" 2>/dev/null) -gt 0 ]] ||
    refuse "Name the user who logs in to the desktop with --desktop-user, or use --display console."
}

settle_choices() {
  [[ $group != key ]] || check_key || exit 2
  # A script that names the uplink and the group is asked nothing, and gets the default cap.
  if [[ ! -e $CONFIG_DIR/cmvsd.toml && (-z $uplink || -z $group) ]]; then
    [[ -n $uplink ]] || ask_for_uplink
    [[ -n $group ]] || ask_for_group
    [[ $uplink == none || -n $monthly_cap_mb$plan_mb$billing_day ]] || ask_for_plan
  fi
  settle_display
}
