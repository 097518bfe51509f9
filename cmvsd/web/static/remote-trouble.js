// What has gone wrong: a command that was refused, a video that failed, and the device's warnings.

import { byId, html, syncChildren } from "./dom.js";
import { forPhone, showError } from "./remote-sentences.js";

const READING_MS = 3000; // a command that got no answer is reported for at least this long

let refusal = null; // its `message` and `urls`, and `unansweredAt` if the device did not answer
let failure = null; // its `message` and `urls`
let said = null; // the last refusal, which no warning need repeat

export function setUpTrouble() {
  byId("dismiss").addEventListener("click", clearRefusal);
}

export function clearRefusal() {
  refusal = null;
  drawRefusal();
}

/** Shows it under `anchor`. `status` is 0 if the device did not answer. */
export function showRefusal(message, { anchor, urls = [], status }) {
  refusal = { message, urls, unansweredAt: status === 0 ? performance.now() : Infinity };
  said = message;
  anchor.after(byId("refusal"));
  drawRefusal();
  byId("refusal").scrollIntoView({ block: "nearest" });
}

/** `latest` is the last video that opened. Warnings with an `omitted` code are shown elsewhere. */
export function showTrouble({ playback, warnings }, latest, omitted, askedAt) {
  if (refusal && askedAt > refusal.unansweredAt + READING_MS) clearRefusal();
  if (playback.error !== failure?.message) {
    const hadOpened = latest && playback.duration_s > 0;
    failure = { message: playback.error, urls: hadOpened ? [latest.url] : [] };
  }
  if (refusal && refusal.message === failure.message) {
    if (refusal.urls.length) failure.urls = refusal.urls;
    clearRefusal(); // the player says it
  }
  showError(byId("failure"), failure.message, failure.urls);

  const isNews = ({ code, message }) =>
    !omitted.includes(code) && ![said, failure.message].some((error) => error?.includes(message));
  showWarnings(warnings.filter(isNews));
}

export function showWarnings(warnings) {
  const messages = new Set(warnings.map(({ message }) => message));
  byId("warnings").hidden = !messages.size;
  syncChildren(
    byId("warnings"),
    [...messages].map((id) => ({ id })),
    ({ id }) => html("li", {}, forPhone(id)),
    () => {},
  );
}

function drawRefusal() {
  byId("refusal").hidden = !refusal;
  showError(byId("refusal-text"), refusal?.message, refusal?.urls);
}
