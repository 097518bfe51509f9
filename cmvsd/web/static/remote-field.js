// The field for links. What is in it stays there until the device has opened or queued it.

import { byId, html, show } from "./dom.js";
import { counted } from "./format.js";
import { linksIn } from "./remote-links.js";
import { addressOf } from "./remote-recent.js";
import { showRefusal } from "./remote-trouble.js";

const SLOW = "origin-slow";
const FAILED = "play-failed";

let send, screenForPlay;
let attempt = null; // the links that are being opened
let note = ""; // about the last thing that was done with the field
let slowness = null; // the device's own words on an origin that says nothing
let openUrl = null;
let mayQueue = false;

/** `screen()` tells where a new video is to be shown. */
export function setUpField(sender, screen) {
  [send, screenForPlay] = [sender, screen];
  byId("url").addEventListener("input", () => {
    note = "";
    draw();
  });
  byId("link").addEventListener("submit", (event) => {
    event.preventDefault();
    const typed = byId("url").value;
    byId("play").focus(); // which puts the phone's keyboard away
    if (event.submitter === byId("enqueue")) enqueue(typed);
    else play(linksIn(typed), {}, typed);
  });
}

/** Nothing is played, since any page can send a visitor to an address that shares links. */
export function offerLinks(links) {
  byId("url").value = links.join(" ");
  note = `Shared with the remote: ${counted(links.length, "link")}. Press Play to watch.`;
  draw();
}

/** `typed` is what the field held, if the links came from there. */
export async function play(urls, values, typed = null) {
  const own = { urls, typed, replaces: openUrl, answeredAt: Infinity };
  [attempt, note] = [own, ""];
  draw();
  const request = { ...named(urls), ...values, screen: screenForPlay() };
  const isStale = () => attempt !== own;
  const { ok, body } = await send("play", request, { ...refusalOf(urls), isStale });
  if (isStale()) return;
  if (ok && body.opening) own.answeredAt = performance.now();
  else finish({ opened: ok });
}

/** The device gives up a link that it is opening when it is told to stop, or to go on. */
export function abandonOpening() {
  finish({ opened: false });
}

/** Returns the codes of the warnings that it shows. `open` is the video that plays, if any. */
export function showField({ playback, warnings }, open, usable, askedAt) {
  const messageOf = (code) => warnings.find((warning) => warning.code === code)?.message;
  const isUnderWay = !["idle", "ended", "failed"].includes(playback.state);
  openUrl = open?.url ?? null;
  mayQueue = usable && (isUnderWay || playback.queued > 0);
  slowness = messageOf(SLOW);
  if (attempt && askedAt > attempt.answeredAt) followOpening(playback, messageOf(FAILED));
  draw();
  return attempt ? [SLOW] : [];
}

/** The device has answered that it is still trying, so only its status tells how that ends. */
function followOpening({ state, error }, warning) {
  const failure = error ?? warning;
  const isNewVideo = openUrl !== attempt.replaces || openUrl === attempt.urls[0];
  if (failure) showRefusal(failure, refusalOf(attempt.urls));
  if (failure || state === "idle") finish({ opened: false });
  else if (openUrl && isNewVideo && !slowness) finish({ opened: true });
}

function finish({ opened }) {
  if (opened) takeOut(attempt.typed);
  attempt = null;
  draw();
}

async function enqueue(typed) {
  const urls = linksIn(typed);
  const { ok } = await send("queue/add", named(urls), refusalOf(urls));
  if (!ok) return;
  takeOut(typed);
  byId("queue").scrollIntoView({ block: "nearest" });
  draw();
}

function takeOut(typed) {
  if (byId("url").value === typed) byId("url").value = "";
  note = "";
}

const named = (urls) => (urls.length === 1 ? { url: urls[0] } : { urls });

const refusalOf = (urls) => ({ anchor: byId("link"), urls });

function draw() {
  const count = linksIn(byId("url").value).length;
  const words = wordsFor(count);
  const isBeingOpened = attempt?.typed === byId("url").value;
  byId("enqueue").hidden = !count || !mayQueue || isBeingOpened;
  byId("link-more").classList.toggle("unseen", !words && byId("enqueue").hidden);
  show(byId("link-note"), words);
}

function wordsFor(count) {
  if (attempt && slowness) return slowness;
  if (attempt) {
    const [host] = addressOf(attempt.urls[0]).split("/");
    return ["Opening ", html("bdi", {}, host), "\u2026"];
  }
  if (note) return note;
  return count > 1 ? `${count} links, to play in turn.` : "";
}
