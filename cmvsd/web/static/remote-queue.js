// The videos that wait their turn.

import { byId, html, show } from "./dom.js";
import { counted } from "./format.js";
import { addressOf, nameOf } from "./remote-recent.js";

const FIRST_FEW = 4;

let queued = [];
let showsAll = false;

export function setUpQueue(send) {
  byId("next").addEventListener("click", () => send("next", {}, { anchor: byId("queue") }));
  byId("clear-queue").addEventListener("click", () => {
    if (confirm(`Take ${counted(queued.length, "video")} off the queue?`))
      send("queue/clear", {}, { anchor: byId("queue") });
  });
  byId("whole-queue").addEventListener("click", () => {
    showsAll = !showsAll;
    draw();
  });
}

export function showQueue(videos, usable) {
  queued = videos;
  byId("next").disabled = byId("clear-queue").disabled = !usable;
  draw();
}

function draw() {
  byId("queue").hidden = !queued.length;
  show(byId("queued"), (showsAll ? queued : queued.slice(0, FIRST_FEW)).map(row));
  byId("whole-queue").hidden = queued.length <= FIRST_FEW;
  show(byId("whole-queue"), showsAll ? "Show fewer" : `Show all ${queued.length}`);
}

const row = (video) =>
  html(
    "li",
    {},
    html("b", { dir: "auto" }, nameOf(video)),
    html("span", { class: "address" }, addressOf(video.url)),
  );
