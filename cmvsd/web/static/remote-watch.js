// "Watch on this phone": plays the device's video in the page.
//
// The page links remote-watch.css, and has an empty `<section id="watch" hidden>` just above the
// player's card. All that is in that section belongs to this file.
//
//   setUpWatch(send)   Call it once. `send(name, values)` sends a command, shows a refusal, and
//                      resolves to whether the device did it.
//   showWatch(status)  Call it with each new status. Pass null while the device is away or the
//                      phone is not paired.
//   screenToAsk()      Returns the `screen` for a new `play`: "browser" or "device". Call it within
//                      the tap that plays.
//
// The page's own controls need no change, since the video follows the device's pause, seek,
// subtitles and volume.

import { byId, html, show } from "./dom.js";
import { Screen } from "./remote-watch-screen.js";

const WANTED = "cmvsd-watch"; // in sessionStorage, so that the choice outlasts a reload
const UNDER_WAY = ["starting", "playing", "stalled", "paused"];
const USE_A_PLAYER = "Open the address below in VLC or mpv.";
const ABOUT_THE_ADDRESS =
  "Give this address to VLC, mpv or a television. Whoever has it can watch until you press Stop.";
const NOTES = {
  next: "The next video will play on this phone.",
  elsewhere: "This video is playing on another phone or in a player.",
  unable: `This browser cannot play the stream by itself. ${USE_A_PLAYER}`,
  failed: `This browser could not play the video. ${USE_A_PLAYER}`,
};

const video = html("video", { controls: "", playsinline: "", "aria-label": "The video" });
const note = html("p", { class: "quiet", role: "status" });
const here = html("button", { id: "watch-here" }, "Watch on this phone");
const there = html("button", { id: "watch-there" }, "Play on the device");
const address = html("input", { id: "watch-address", readonly: "", "aria-label": "Address" });
const others = html(
  "details",
  {},
  html("summary", {}, "Open in another player"),
  html("p", { class: "quiet" }, ABOUT_THE_ADDRESS),
  address,
);

const screen = new Screen(video, draw);
let wanted = sessionStorage.getItem(WANTED) !== null;
let playback = null;

export function setUpWatch(send) {
  const move = (to) => send("screen", { screen: to });
  here.addEventListener("click", async () => {
    screen.insist();
    const isOnDevice = UNDER_WAY.includes(playback.state) && !playback.stream_url;
    if (!isOnDevice || (await move("browser"))) want(true);
  });
  there.addEventListener("click", async () => {
    const isOnBrowser = UNDER_WAY.includes(playback.state) && playback.stream_url;
    if (!isOnBrowser || (await move("device"))) want(false);
  });
  address.addEventListener("focus", () => address.select());
  byId("watch").ariaLabel = "Screen";
  byId("watch").append(video, note, html("div", { class: "choices" }, here, there), others);
}

export function showWatch(status) {
  playback = status?.playback ?? null;
  if (playback) follow(); // while the device is away, the video plays on from its buffer
  draw();
}

export function screenToAsk() {
  if (!wanted) return "device";
  screen.insist();
  return "browser";
}

function want(isWanted) {
  wanted = isWanted;
  if (wanted) sessionStorage.setItem(WANTED, "");
  else sessionStorage.removeItem(WANTED);
  if (playback) follow();
  draw();
}

function follow() {
  screen.follow(wanted ? playback.stream_url : null, playback.state === "ended");
}

function draw() {
  const isShowing = screen.state === "showing";
  const url = playback?.stream_url ?? "";
  const isUnderWay = UNDER_WAY.includes(playback?.state);
  const isOnDevice = isUnderWay && !url;
  const isNext = wanted && !isUnderWay && !isShowing;
  const trouble = url && ["unable", "failed"].includes(screen.state);

  byId("watch").hidden = !playback && !isShowing;
  video.hidden = !isShowing;
  show(note, NOTES[isNext && !trouble ? "next" : screen.state]);
  note.hidden = !note.textContent;
  here.hidden = !playback || isShowing || isNext || screen.state === "unable";
  there.hidden = !playback || isOnDevice || !(wanted || url);
  others.hidden = !url;
  if (trouble) others.open = true;
  if (address.value !== url) address.value = url;
}
