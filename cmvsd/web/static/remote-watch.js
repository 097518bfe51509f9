// "Watch on this phone": plays the device's video in the page.
//
// The page links remote-watch.css, and has an empty `<section id="watch" hidden>` just above the
// player's card. All that is in that section belongs to this file.
//
//   setUpWatch(send)   Call it once. `send(name, values)` sends a command, shows a refusal, and
//                      resolves to whether the device did it.
//   showWatch(status)  Call it with each new status. Pass null while the device is away or the
//                      phone is not paired.
//   screenToAsk()      Returns the `screen` for a new `play`: "browser" or "device".
//
// The page's own controls need no change, since the video follows the device's pause, seek,
// subtitles and volume.

import { byId, html } from "./dom.js";

let wanted = false;
let playback = null;

export function setUpWatch(send) {
  const button = html("button", { "aria-pressed": "false" }, "Watch on this phone");
  button.addEventListener("click", async () => {
    const screen = wanted ? "device" : "browser";
    const isUnderWay = !["idle", "ended", "failed"].includes(playback.state);
    if (isUnderWay && !(await send("screen", { screen }))) return;
    wanted = !wanted;
    button.ariaPressed = String(wanted);
  });
  byId("watch").append(button);
}

export function showWatch(status) {
  playback = status?.playback ?? null;
  byId("watch").hidden = !playback;
}

export const screenToAsk = () => (wanted ? "browser" : "device");
