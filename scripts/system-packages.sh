#!/bin/sh
# Installs the Debian packages that the named sets still lack, and says so first.
# Usage: system-packages.sh [python] [runtime] [test] [service] [deb] [arm] [radio]
set -eu

packages_of() {
  case $1 in
    python) echo python3 python3-venv ;;
    runtime) echo libvlc5 libvlc-bin vlc-plugin-base vlc-plugin-video-output ffmpeg fonts-dejavu-core ;;
    test) echo faketime gcc libc6-dev git iproute2 nftables curl procps shellcheck systemd chromium chromium-driver xvfb xdotool openbox pulseaudio ;;
    bench) echo vlc-bin ;;
    service) echo debootstrap systemd-container ;;
    arm) echo qemu-user debian-archive-keyring ;;
    radio) echo qemu-system-x86 e2fsprogs ;;
    deb) echo debhelper dh-python dpkg-dev python3-pip python3-attr python3-click python3-idna \
      python3-cryptography python3-ifaddr python3-msgpack python3-psutil python3-rich python3-segno \
      python3-tomlkit python3-typing-extensions python3-charset-normalizer ;;
    *) echo "There is no package set '$1'. Use python, runtime, test, service, deb, arm or radio." >&2; exit 2 ;;
  esac
}

if ! command -v dpkg-query >/dev/null; then
  for set in "$@"; do
    echo "This is not a Debian system. Install the equivalents of: $(packages_of "$set")" >&2
  done
  exit 0
fi

missing=
for set in "$@"; do
  packages=$(packages_of "$set")
  for package in $packages; do
    dpkg-query -W -f '${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
      missing="$missing $package"
  done
done
[ -n "$missing" ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
echo "Installing with ${sudo:+sudo }apt-get:$missing" >&2
$sudo apt-get update -qq
# shellcheck disable=SC2086  # a list of words
$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
  -o DPkg::Lock::Timeout=300 $missing </dev/null >/dev/null
