// What plays, and its controls.

import { byId, show } from "./dom.js";
import { clock } from "./format.js";
import { Knob } from "./remote-knob.js";
import { setUpTracks, showTracks } from "./remote-tracks.js";

const BACK_S = -10;
const FORWARD_S = 30;
const STEP_OF_KEY = {
  ArrowLeft: BACK_S,
  ArrowDown: BACK_S,
  ArrowRight: FORWARD_S,
  ArrowUp: FORWARD_S,
};
const BEYOND_THE_EDGE_S = 1e8;
const VOLUME_STEP = 5;
const STATES = {
  idle: "Nothing is playing",
  starting: "Starting\u2026",
  playing: "Playing",
  paused: "Paused",
  stalled: "Stalled: waiting for more video",
  ended: "Ended",
  failed: "The video failed",
};
const PLAY_ICON = "M8 5l11 7-11 7z";
const PAUSE_ICON = "M7 6h2.5v12H7zM14.5 6H17v12h-2.5z";

let playback = null;
let position, volume;

export function setUpPlayer(send) {
  const seek = (position_s) => send("seek", { position_s });
  const step = (step_s) => send("seek", { step_s });
  position = new Knob(byId("position"), {
    send: (value) => seek(Number(value)),
    describe(value) {
      show(byId("elapsed"), clock(value));
      byId("position").ariaValueText = `${clock(value)} of ${clock(playback.duration_s)}`;
    },
  });
  volume = new Knob(byId("volume"), {
    send: (value) => send("volume", { percent: Number(value) }),
    describe: (value) => show(byId("loudness"), (byId("volume").ariaValueText = `${value}%`)),
    whileDragging: true,
  });
  setUpTracks(send);

  async function catchUp() {
    if (playback.state === "paused" && !(await send("resume")).ok) return;
    seek(BEYOND_THE_EDGE_S);
  }

  const actions = {
    toggle: () =>
      playback.state === "ended" ? seek(0) : send(playback.state === "paused" ? "resume" : "pause"),
    stop: () => send("stop"),
    back: () => step(BACK_S),
    forward: () => step(FORWARD_S),
    "catch-up": catchUp,
    "take-offer": () => seek(playback.resume_position_s),
    "dismiss-failure": () => send("stop"),
    quieter: () => volume.nudge(-VOLUME_STEP),
    louder: () => volume.nudge(VOLUME_STEP),
  };
  for (const [id, act] of Object.entries(actions)) byId(id).addEventListener("click", act);
  byId("position").addEventListener("keydown", (event) => {
    if (!STEP_OF_KEY[event.key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    step(STEP_OF_KEY[event.key]);
  });
}

/** Whether a video's manifest has been read, and the video neither stopped nor failed since. */
export const isOpen = ({ state, duration_s }) =>
  state !== "idle" && state !== "failed" && duration_s > 0;

/** `name` stands in for a title. */
export function showPlayer(status, name, askedAt) {
  playback = status.playback;
  const { state, live, duration_s } = playback;
  const open = isOpen(playback);
  showState(state, STATES[state] ?? state);
  byId("knobs").hidden = false;
  byId("title").hidden = !open;
  show(byId("title"), playback.title ?? name ?? "A video with no title");
  show(byId("figures"), open && state !== "ended" && figuresOf(playback));
  byId("dismiss-failure").hidden = state !== "failed";

  const leftAt = playback.resume_position_s ?? null;
  byId("offer").hidden = leftAt === null;
  show(byId("offer-text"), leftAt !== null && `You left this at ${clock(leftAt)}.`);

  byId("timeline").hidden = !open || live;
  byId("position").max = Math.floor(duration_s);
  position.follow(Math.floor(playback.position_s), askedAt);
  show(byId("length"), clock(duration_s));
  byId("edge").hidden = !open || !live;
  show(byId("delay"), playback.latency_s >= 1 && `${clock(playback.latency_s)} behind`);

  const toggle = { paused: "Resume", ended: "Play again" }[state];
  byId("transport").hidden = state === "idle" || state === "failed";
  byId("back").disabled = byId("forward").disabled = !open;
  byId("toggle").ariaLabel = toggle ?? "Pause";
  byId("toggle-icon").setAttribute("d", toggle ? PLAY_ICON : PAUSE_ICON);
  volume.follow(playback.volume_percent, askedAt);
  showTracks(status, open, askedAt);
}

export function showPlayerAway() {
  showState("away", "No answer");
  show(byId("figures"));
}

function showState(state, words) {
  byId("player").dataset.state = state;
  show(byId("state"), words);
}

/** Returns such as "720p · 2.4 Mbps", or "32 kbps" for a radio station. */
function figuresOf({ height, bitrate_mbps }) {
  const figures = [];
  if (height) figures.push(`${height}p`);
  if (bitrate_mbps >= 0.9995) figures.push(`${bitrate_mbps.toFixed(1)} Mbps`);
  else if (bitrate_mbps > 0) figures.push(`${Math.round(1000 * bitrate_mbps)} kbps`);
  return figures.join(" \u00b7 ");
}
