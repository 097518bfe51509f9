// A device's two cards: its mobile link on the left, and its screen on the right.

import { byId, html, show, syncChildren } from "./dom.js";
import { bytes, clock, listed, rate, seconds } from "./format.js";
import { colour, mark, named } from "./marks.js";

const FULL_BUFFER_S = 20; // the meter is for telling a safe buffer from a thin one
const LINK_WORDS = { none: "No link", cut: "Link cut", down: "Link down", resting: "Plan spent" };
const STATE_WORDS = {
  idle: "Not watching",
  starting: "Starting",
  stalled: "Stalled",
  paused: "Paused",
  ended: "Ended",
  failed: "Failed",
};

export function showCards(group, setLink) {
  const fastest = Math.max(1, ...group.devices.map((device) => device.uplink.rate_mbps));
  syncChildren(
    byId("links"),
    group.rows,
    (device) => {
      const uncap = html("button", {}, "Restore");
      uncap.addEventListener("click", () => setLink(device.id, null));
      const toggle = html("button");
      toggle.addEventListener("click", () => setLink(device.id, toggle.value === "cut" ? 0 : null));
      const buttons = html("div", { class: "actions" }, uncap, toggle);
      return html("article", { class: "card link" }, html("div", { class: "facts" }), buttons);
    },
    (card, device) => updateLink(card, device, fastest, group.access),
  );
  syncChildren(
    byId("screens"),
    group.rows,
    () => html("article", { class: "card screen" }, html("div", { class: "facts" })),
    updateScreen,
  );
}

function updateLink(card, device, fastest, access) {
  const { uplink } = device;
  const state = device.away ? "away" : device.link;
  const up = state === "up";
  const capped = up && Boolean(device.capMbps);
  const capRate = html("span", { class: "extra" }, ` at ${device.capMbps} Mbps`);
  dress(card, device, capped ? "capped" : state, "link");
  show(
    card.firstChild,
    html("h3", {}, named(device)),
    up ? figure(uplink.rate_mbps) : word(LINK_WORDS[state] ?? "Out of range"),
    up && meter(uplink.rate_mbps / fastest),
    capped && html("p", { class: "detail cap" }, "capped", capRate),
    !capped && !device.away && html("p", { class: "detail extra" }, giving(device)),
  );

  const buttons = card.lastChild;
  buttons.hidden = !device.controllable || access === "read-only" || device.away || state === "none";
  const [uncap, toggle] = buttons.children;
  if (!capped && uncap === document.activeElement) toggle.focus();
  uncap.hidden = !capped;
  if (capped) uncap.setAttribute("aria-label", `Restore the link of ${device.name}`);
  else uncap.removeAttribute("aria-label");
  const action = state === "cut" ? "Restore" : "Cut";
  toggle.value = action.toLowerCase();
  toggle.textContent = action;
  toggle.setAttribute("aria-label", `${action} the link of ${device.name}`);
}

/** This is the figure of Balances, which counts copies as well as what the link carried. */
function giving({ books, cooperating, link }) {
  if (!cooperating) return "not cooperating";
  return (link !== "none" || books.bytes_given > 0) && `gave ${bytes(books.bytes_given)}`;
}

function updateScreen(card, device) {
  const { playback } = device;
  const state = device.away ? "away" : playback.state;
  dress(card, device, state, "screen");
  const watching = device.watching && !device.away;
  const delay = playback.live && `${playback.latency_s.toFixed(0)} s behind`;
  const about = [delay, playback.title].filter((part) => part).join(" \u00b7 ");
  show(
    card.firstChild,
    html(
      "h3",
      {},
      named(device),
      watching && html("span", { class: "position extra" }, position(playback)),
    ),
    state === "playing"
      ? figure(playback.bitrate_mbps)
      : word(STATE_WORDS[state] ?? "Out of range"),
    watching && about && html("p", { class: "detail title extra", dir: "auto" }, about),
    watching && [
      meter(playback.buffer_s / FULL_BUFFER_S),
      html(
        "p",
        { class: "detail buffer" },
        html("span", {}, `${playback.buffer_s.toFixed(0)} s buffer`),
        playback.stall_s >= 0.05
          ? html("b", { class: "bad" }, `${seconds(playback.stall_s)} stalled`)
          : html("span", {}, "no stall"),
      ),
      html("p", { class: "detail source extra" }, source(device)),
    ],
  );
}

/** Only those who may seek in a video are told its position. */
function position({ live, position_s }) {
  if (live) return "Live";
  return position_s !== null && clock(position_s);
}

function source(device) {
  const marks = (some) => some.map((each) => html("span", { title: each.name }, mark(each)));
  const { helpers, givers, playback } = device;
  const usesOwnLink = device.sources.some(({ helper }) => helper === device);
  if (givers.length) {
    const saved = `, ${bytes(playback.bytes_saved)} saved`;
    return [usesOwnLink ? "own link + " : "via ", marks([...new Set([...givers, ...helpers])]), saved];
  }
  if (!helpers.length) return usesOwnLink ? "via its own link" : "nothing arriving";
  if (usesOwnLink) return ["own link + ", helpers.length > 1 ? marks(helpers) : named(helpers[0])];
  return ["via ", helpers.length > 2 ? marks(helpers) : listed(helpers.map(named))];
}

function dress(card, device, state, part) {
  card.dataset.state = state;
  card.style.setProperty("--device", colour(device));
  card.setAttribute("aria-label", `The ${part} of ${device.name}`);
}

const figure = (mbps) => html("p", { class: "figure" }, rate(mbps), html("small", {}, " Mbps"));

const word = (text) => html("p", { class: "figure word" }, text);

const meter = (share) =>
  html("div", { class: "meter", "--share": Math.min(1, share || 0).toFixed(2) });
