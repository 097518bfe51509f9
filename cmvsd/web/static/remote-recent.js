// The last videos, each with where it was left.

import { byId, html, show, svg, syncChildren } from "./dom.js";
import { clock } from "./format.js";

const AGAIN_ICON = "M6 6v12M18 6l-9 6 9 6z";

let play;
let shown = new Map();

/** `player(urls, values)` plays links. */
export function setUpRecent(send, player) {
  play = player;
  byId("clear").addEventListener("click", async () => {
    if (confirm("Forget the last videos, and where each was left?") && (await send("recent/clear")))
      byId("recent-heading").focus();
  });
}

/** `videos` is null for a phone that may not see them. `open` is the one that plays, if any. */
export function showRecent(videos, open, usable) {
  const rows = (videos ?? []).map((video) => ({ ...video, id: video.url, open: video === open }));
  shown = new Map(rows.map((row) => [row.url, row]));
  byId("recent").hidden = !videos;
  byId("no-videos").hidden = shown.size > 0;
  byId("videos").hidden = byId("clear").hidden = !shown.size;
  syncChildren(byId("videos"), rows, createRow, updateRow);
  for (const button of byId("recent").querySelectorAll("#clear, li button"))
    button.disabled = !usable;
}

function createRow({ url }) {
  const resume = html("button", { class: "resume" });
  const icon = svg("svg", { viewBox: "0 0 24 24", "aria-hidden": true });
  icon.append(svg("path", { d: AGAIN_ICON }));
  const again = html("button", { class: "round again", title: "From the start" }, icon);
  resume.addEventListener("click", () => {
    const video = shown.get(url);
    if (!video.open) play([url], { position_s: placeOf(video) });
  });
  again.addEventListener("click", () => play([url], { position_s: 0 }));
  const row = html("li", {}, resume, again);
  row.addEventListener("click", () => byId("player").scrollIntoView({ block: "nearest" }));
  return row;
}

function updateRow(row, video) {
  const [resume, again] = row.children;
  const name = nameOf(video);
  const place = placeOf(video);
  show(
    resume,
    html("b", { dir: "auto" }, name),
    html("span", { class: "address" }, addressOf(video.url)),
    html("span", {}, whereLeft(video)),
    place > 0 && html("i", { class: "meter", "--share": place / video.duration_s || 0 }),
  );
  again.hidden = !place;
  again.ariaLabel = `Play ${name} from the start`;
}

/** Where it goes on from. One that is live, or has ended, is left at 0. */
const placeOf = ({ position_s }) => (position_s < 1 ? 0 : position_s);

function whereLeft(video) {
  if (video.open) return "On the screen now";
  if (video.live) return "Live";
  if (!placeOf(video)) return `Play from the start, ${clock(video.duration_s)} long`;
  return `Resume at ${clock(video.position_s)} of ${clock(video.duration_s)}`;
}

/** Its title, or else the end of its address: the file alone is often just "manifest.mpd". */
export const nameOf = ({ title, url }) =>
  title || addressOf(url).split("/").filter(Boolean).slice(-2).join("/");

/** Without the login and the query, which may be secrets. */
export function addressOf(url) {
  const address = url.replace(/^[^/]*\/\/([^/?#]*@)?/, "").replace(/[?#].*/s, "");
  try {
    return decodeURIComponent(address);
  } catch {
    return address;
  }
}
