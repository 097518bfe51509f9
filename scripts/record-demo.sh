#!/bin/bash
# Films a real run of the default demo on a virtual screen: its windows above its dashboard.
# Usage: record-demo.sh CMVSD OUTPUT.gif
set -euo pipefail

cmvsd=$1 output=$2
width=1304 top=48 page_top=306 page_height=740  # the demo puts its windows from y = 60 to 294
height=$((page_top + page_height))
lead_s=95 length_s=8 fps=8

work=$(mktemp -d)
finish() {
  # shellcheck disable=SC2046  # a list of ids
  kill $(jobs -p) 2>/dev/null || true
  wait
  rm -rf "$work"
}
trap finish EXIT

# Prints what follows PREFIX in the first such line of FILE, once the job ID has written it.
await() {
  local prefix=$1 file=$2 id=$3
  until grep -qs "^$prefix." "$file"; do
    kill -0 "$id" 2>/dev/null || { echo "Nothing was recorded: a program stopped early." >&2; exit 1; }
    sleep 0.2
  done
  sed -n "s/^$prefix//p;T;q" "$file"
}

Xvfb -displayfd 1 -screen 0 "${width}x${height}x24" -nolisten tcp >"$work/display" &
DISPLAY=:$(await '' "$work/display" $!)
export DISPLAY
unset WAYLAND_DISPLAY

printf '[player]\nvlc_args = ["--aout=dummy"]\n' >"$work/silent.toml"
"$cmvsd" demo --compare --port 0 -c "$work/silent.toml" >"$work/log" &
url=$(await 'Dashboard: ' "$work/log" $!)

sandbox=()
[ "$(id -u)" != 0 ] || sandbox=(--no-sandbox --test-type)
chromium "${sandbox[@]}" --user-data-dir="$work/profile" --no-first-run --no-proxy-server \
  --disable-gpu --disable-dev-shm-usage --disable-background-networking --disable-component-update \
  --host-resolver-rules='MAP * ~NOTFOUND, EXCLUDE 127.0.0.1' --force-dark-mode --hide-scrollbars \
  --window-position="0,$page_top" --window-size="$width,$page_height" --app="$url" &>/dev/null &

sleep "$lead_s"  # so that the charts are full, and the means are not those of the start
ffmpeg -nostdin -v error -f x11grab -draw_mouse 0 -framerate "$fps" -t "$length_s" \
  -video_size "${width}x$((height - top))" -i "$DISPLAY+0,$top" -c:v rawvideo "$work/film.nut"
nice ffmpeg -nostdin -v error -y -i "$work/film.nut" -filter_complex \
  "fps=$fps,split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none" "$output"
echo "$output has $(($(stat -c %s "$output") / 1000)) kB."
