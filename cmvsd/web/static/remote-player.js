// What plays, and its controls.

import { byId, html, show, syncChildren, withCode } from "./dom.js";
import { clock } from "./format.js";
import { Knob } from "./remote-knob.js";

const BACK_S = -10;
const FORWARD_S = 30; // a seek goes to a segment's start, so a short step might get nowhere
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
const MISSING = "?"; // no language's code

let playback = null;
let position, volume, subtitles;

export function setUpPlayer(send) {
  const seek = (position_s) => send("seek", { position_s });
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
  subtitles = new Knob(byId("subtitles"), {
    send: (value) => send("subtitles", { language: value || null }),
  });

  const actions = {
    toggle: () =>
      playback.state === "ended" ? seek(0) : send(playback.state === "paused" ? "resume" : "pause"),
    stop: () => send("stop"),
    back: () => position.nudge(BACK_S),
    forward: () => position.nudge(FORWARD_S),
    "catch-up": () => seek(BEYOND_THE_EDGE_S),
    quieter: () => volume.nudge(-VOLUME_STEP),
    louder: () => volume.nudge(VOLUME_STEP),
  };
  for (const [id, act] of Object.entries(actions)) byId(id).addEventListener("click", act);
  byId("position").addEventListener("keydown", (event) => {
    if (!STEP_OF_KEY[event.key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    position.nudge(STEP_OF_KEY[event.key]);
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
  show(byId("failure"), playback.error && withCode(playback.error));

  // A live stream has no timeline to show, but the hidden slider still adds up quick taps.
  byId("timeline").hidden = !open || live;
  byId("position").max = live ? BEYOND_THE_EDGE_S : Math.floor(duration_s);
  position.follow(Math.floor(playback.position_s), askedAt);
  show(byId("length"), clock(duration_s));
  byId("edge").hidden = !open || !live;
  show(byId("delay"), playback.latency_s !== null && `${clock(playback.latency_s)} behind`);

  const toggle = { paused: "Resume", ended: "Play again" }[state];
  byId("transport").hidden = state === "idle" || state === "failed";
  byId("back").disabled = byId("forward").disabled = !open;
  byId("toggle").ariaLabel = toggle ?? "Pause";
  byId("toggle-icon").setAttribute("d", toggle ? PLAY_ICON : PAUSE_ICON);
  volume.follow(playback.volume_percent, askedAt);
  showSubtitles(status, askedAt);
}

export function showPlayerAway() {
  showState("away", "No answer");
}

function showState(state, words) {
  byId("player").dataset.state = state;
  show(byId("state"), words);
}

function showSubtitles({ playback, warnings }, askedAt) {
  const chosen = warnings.some(({ code }) => code === "subtitles-missing")
    ? MISSING
    : (playback.subtitles ?? "");
  const codes = [...new Set(["", ...playback.subtitle_languages, chosen])];
  byId("subtitles-row").hidden = codes.length === 1;
  syncChildren(
    byId("subtitles"),
    codes.map((id) => ({ id })),
    ({ id }) => html("option", { value: id, disabled: id === MISSING && "" }, languageName(id)),
    () => {},
  );
  subtitles.follow(chosen, askedAt);
}

function languageName(code) {
  if (code === "") return "Off";
  if (code === MISSING) return "Not on offer";
  if (code === "und") return "Unnamed language";
  try {
    return new Intl.DisplayNames("en", { type: "language" }).of(code);
  } catch {
    return code; // a video may name its languages as it likes
  }
}
