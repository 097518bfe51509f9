#!/bin/bash
# Builds the Debian package from a copy of the working tree, and installs what that needs first.
# Usage: build-deb.sh [FOLDER]    It replaces the package in FOLDER, by default dist.
# It writes nowhere else in the working tree, so root may run it in a user's clone.
set -euo pipefail
umask 022

out=$(realpath -m "${1:-$(dirname "$0")/../dist}")
cd "$(dirname "$0")/.."

scripts/system-packages.sh deb

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/cmvsd"
tar -c --exclude __pycache__ CHANGELOG.md README.md cmvsd config debian deploy docs systemd |
  tar -x --no-same-owner --no-same-permissions -C "$work/cmvsd"

# zeroconf has no pure wheel, so any platform's will do: debian/rules drops what is compiled.
/usr/bin/python3 -BP -m pip download --quiet --no-input --disable-pip-version-check --no-deps \
  --only-binary=:all: --python-version 3.11 \
  --platform manylinux2014_aarch64 --platform manylinux_2_28_aarch64 \
  -r debian/carried -c requirements.lock --dest "$work/cmvsd/wheels"

# With the commit's time in its version, a later commit's package is an upgrade.
moment=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}
version=$(sed -n 's/^__version__ = "\(.*\)"/\1/p' cmvsd/__init__.py)
cat >"$work/cmvsd/debian/changelog" <<CHANGELOG
cmvsd ($version+$(date -u -d "@$moment" +%Y%m%d.%H%M%S)) unstable; urgency=medium

  * Built from the project's source. CHANGELOG.md lists the changes.

 -- $(sed -n 's/^Maintainer: //p' debian/control)  $(date -u -R -d "@$moment")
CHANGELOG

# Nothing is compiled, so build-essential is not asked for.
build=(dpkg-buildpackage --build=binary --no-sign --ignore-builtin-builddeps)
(cd "$work/cmvsd" && "${build[@]}" >"$work/log" 2>&1) ||
  { cat "$work/log" >&2 && exit 1; }
mkdir -p "$out"
rm -f "$out"/cmvsd_*.deb
mv "$work"/cmvsd_*.deb "$out"
ls "$out"/cmvsd_*.deb
