// The remote: polls the daemon once a second while the page is visible, and sends its commands.

import { post, read } from "./api.js";
import { byId, show, withCode } from "./dom.js";
import { takeFromAddress } from "./remote-address.js";
import { abandonOpening, offerLinks, play, setUpField, showField } from "./remote-field.js";
import { showHelp } from "./remote-help.js";
import { Pairing } from "./remote-pairing.js";
import { isOpen, setUpPlayer, showPlayer, showPlayerAway } from "./remote-player.js";
import { setUpQueue, showQueue } from "./remote-queue.js";
import { nameOf, setUpRecent, showRecent } from "./remote-recent.js";
import { setUpSettings, showSettings } from "./remote-settings.js";
import {
  clearRefusal,
  setUpTrouble,
  showRefusal,
  showTrouble,
  showWarnings,
} from "./remote-trouble.js";
import { showUsage } from "./remote-usage.js";
import { screenToAsk, setUpWatch, showWatch } from "./remote-watch.js";

const POLL_MS = 1000;
const DETAILS_MS = 5000;
const DETAILS = ["usage", "queue", "config"];
const PAIR_COMMAND = "`sudo cmvsd remote --pair`";

const pairing = new Pairing();
let recent = null; // the last answer about the videos, which also tells whether the token is good
let details = {}; // by route, the last answers that a paired phone alone asks for
let detailsAskedAt = 0;
let detailsDueAt = 0;
let lastScene = "";
let timer = 0;
let polling = false;

async function poll() {
  clearTimeout(timer);
  if (polling || document.hidden) return;
  polling = true;
  try {
    const askedAt = performance.now();
    const token = pairing.token;
    let { ok, body: report } = await read("report", token);
    const scene = ok ? sceneOf(report.status.playback) : "away";
    if (ok && (scene !== lastScene || askedAt >= detailsDueAt)) {
      await readDetails(askedAt);
      if (pairing.token !== token) ({ ok, body: report } = await read("report", pairing.token));
    }
    lastScene = scene;
    draw(ok ? report : null, askedAt);
  } finally {
    polling = false;
    timer = setTimeout(poll, POLL_MS);
  }
}

async function readDetails(askedAt) {
  [detailsAskedAt, detailsDueAt] = [askedAt, askedAt + DETAILS_MS];
  recent = (await pairing.readRecent()) ?? recent;
  if (!recent?.ok) {
    details = {};
    return;
  }
  const readOne = async (route) => {
    const { ok, body } = await read(route, pairing.token);
    if (ok) details[route] = body;
  };
  await Promise.all(DETAILS.map(readOne));
}

/** When this changes, the last videos or the queue have probably changed too. */
const sceneOf = ({ state, title, live, duration_s, queued }) =>
  [state, title, live || duration_s, queued].join();

function refresh() {
  detailsDueAt = 0;
  poll();
}

function draw(report, askedAt) {
  const usable = Boolean(report && recent?.ok);
  byId("away").hidden = Boolean(report);
  byId("pairing").hidden = !report || !recent || recent.ok;
  byId("play").disabled = byId("enqueue").disabled = byId("knobs").disabled = !usable;
  byId("unpair").hidden = !pairing.token;
  const videos = recent?.ok ? recent.body.videos : null;
  const open = report && isOpen(report.status.playback) ? videos?.[0] : null;
  showRecent(videos, report?.status.playback.state === "ended" ? null : open, usable);
  showQueue(details.queue?.videos ?? [], usable);
  showUsage(details.usage);
  showSettings(details.config, usable, detailsAskedAt);
  showHelp(report);
  showWatch(usable ? report.status : null);
  if (!report) {
    showWarnings([]);
    showPlayerAway();
    return;
  }

  const { status } = report;
  show(byId("device"), status.device.name);
  document.title = `${status.device.name} \u2013 cmvsd remote`;
  if (recent && !recent.ok) showPairingHelp(recent);
  showPlayer(status, open && nameOf(open), askedAt);
  const shownByField = showField(status, open, usable, askedAt);
  showTrouble(status, videos?.[0], shownByField, askedAt);
}

function showPairingHelp({ status, body }) {
  const needsToken = status === 401;
  const cause = pairing.refused ? "The device does not take this token. " : "";
  const help = `${cause}Run ${PAIR_COMMAND} on the device, and scan the code that it prints.`;
  byId("token-row").hidden = !needsToken;
  show(byId("pairing-help"), withCode(needsToken ? help : body.error));
}

/**
 * Resolves to the device's answer. A refusal is shown under `anchor`, with the `urls` that were
 * tried, unless a later command has made it stale.
 */
async function send(name, values = {}, { anchor = byId("player"), urls, isStale } = {}) {
  clearRefusal();
  if (name === "stop" || name === "next") abandonOpening();
  const answer = await post(name, values, pairing.token);
  if (!answer.ok && !isStale?.())
    showRefusal(answer.body.error, { anchor, urls, status: answer.status });
  setTimeout(refresh); // after the caller has noted that its command is done
  return answer;
}

const succeeds = async (name, values) => (await send(name, values)).ok;

function readAddress() {
  const { token, links } = takeFromAddress();
  if (token) pairing.offer(token);
  if (links.length) offerLinks(links);
  refresh();
}

byId("pairing").addEventListener("submit", (event) => {
  event.preventDefault();
  pairing.offer(byId("token").value.trim());
  event.target.reset();
  refresh();
});
byId("unpair").addEventListener("click", () => {
  if (!confirm("Unpair this phone? To pair it again, you will need the device's QR code.")) return;
  pairing.forget();
  refresh();
});
setUpField(send, screenToAsk);
setUpWatch(succeeds);
setUpPlayer(send);
setUpTrouble();
setUpQueue(send);
setUpRecent(succeeds, play);
setUpSettings(send);
document.addEventListener("visibilitychange", refresh);
window.addEventListener("storage", refresh); // another tab has paired or unpaired the phone
window.addEventListener("hashchange", readAddress);
readAddress();
