// The daemon's errors and warnings, for somebody who has a phone and no terminal.

import { html, withCode } from "./dom.js";

const COMMAND = /`(cmvsd|sudo|apt|pipx?|journalctl|systemctl|timedatectl)\b[^`]*`/;
const SENTENCE_GAP = /(?<=[.!?]) (?=[A-Z`])/;
const BEFORE_LAST_CLAUSE = /^.*(?=; |, or |, and )/;
const MAX_ADDRESSES = 3;
const MAX_ADDRESS_CHARACTERS = 300;

/** A clause with a command is left out. A whole sentence of that kind is folded away instead. */
export function forPhone(message) {
  const [cause, ...others] = message.split(SENTENCE_GAP);
  const kept = [cause];
  const folded = [];
  for (const sentence of others) {
    const commandAt = sentence.search(COMMAND);
    const remainder = BEFORE_LAST_CLAUSE.exec(sentence.slice(0, commandAt))?.[0];
    if (commandAt < 0) kept.push(sentence);
    else if (remainder) kept.push(`${remainder}.`);
    else folded.push(sentence);
  }
  const parts = [html("p", {}, withCode(kept.join(" ")))];
  if (folded.length) {
    const summary = html("summary", {}, "If you have a terminal");
    parts.push(html("details", {}, summary, withCode(folded.join(" "))));
  }
  return parts;
}

/** Shows an error and the addresses that were tried, or nothing. What is unfolded stays so. */
export function showError(element, message, urls = []) {
  const key = JSON.stringify([message, urls]);
  if (shownKeys.get(element) === key) return;
  shownKeys.set(element, key);
  element.replaceChildren(...(message ? [...forPhone(message), ...tried(urls)] : []));
}

const shownKeys = new WeakMap();

function tried(urls) {
  const lines = urls.slice(0, MAX_ADDRESSES).map((url) => {
    const address = html("bdi", {}, shortened(url.replace(/\/\/[^/?#]*@/, "//")));
    return html("p", { class: "tried" }, "Address tried: ", address);
  });
  const more = urls.length - MAX_ADDRESSES;
  if (more > 0) lines.push(html("p", { class: "tried" }, `And ${more} more.`));
  return lines;
}

/** Its middle goes, since a link is mostly spoilt at one of its ends. */
function shortened(address) {
  if (address.length <= MAX_ADDRESS_CHARACTERS) return address;
  const half = MAX_ADDRESS_CHARACTERS / 2;
  return `${address.slice(0, half)}\u2026${address.slice(-half)}`;
}
