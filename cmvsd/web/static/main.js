// Polls the daemon once a second while the page is visible, and draws each answer afresh.

import { fetchGroup } from "./api.js";
import { showAuction } from "./auction.js";
import { showBalances, showTrades } from "./books.js";
import { showCards } from "./cards.js";
import { setLink, setUpControls, showControls, typedToken } from "./controls.js";
import { byId, show } from "./dom.js";
import { showFlow } from "./flow.js";
import { showGain } from "./gain.js";
import { readGroup } from "./group.js";
import { fitHeadline, showHeadline } from "./headline.js";
import { setUpTheme } from "./theme.js";
import { showTimelines } from "./timeline.js";
import { showWarnings } from "./warnings.js";

const POLL_MS = 1000;
const ROOMY_ROWS = 5;

let group = null;
let timer = 0;
let polling = false;

export async function poll() {
  clearTimeout(timer);
  if (polling || document.hidden) return;
  polling = true;
  const answer = await fetchGroup(typedToken());
  polling = false;
  timer = setTimeout(poll, POLL_MS);
  const remedy = group ? "These figures are old" : "Check that cmvsd is running";
  show(byId("offline"), !answer && `No answer from this device. ${remedy}; still trying.`);
  byId("offline").hidden = Boolean(answer);
  document.body.classList.toggle("offline", !answer);
  if (answer) {
    group = readGroup(answer);
    draw();
  }
}

function draw() {
  for (const part of document.querySelectorAll("nav, #board, aside")) part.hidden = false;
  document.body.style.setProperty("--rows", group.rows.length);
  document.body.classList.toggle("crowded", group.rows.length > ROOMY_ROWS);
  byId("lonely").hidden = group.rows.length > 1;
  showHeadline(group);
  for (const panel of [showWarnings, showGain, showAuction, showBalances, showTrades]) panel(group);
  showControls(group);
  showCards(group, setLink);
  drawToScale();
}

function drawToScale() {
  if (!group) return;
  showFlow(group);
  showTimelines(group);
}

setUpTheme();
setUpControls(poll);
new ResizeObserver(fitHeadline).observe(document.querySelector("header"));
new ResizeObserver(drawToScale).observe(byId("flow"));
document.addEventListener("visibilitychange", poll);
poll();
