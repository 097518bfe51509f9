// The remote: polls the daemon once a second while the page is visible, and sends its commands.

import { command, read } from "./api.js";
import { byId, html, show, withCode } from "./dom.js";
import { linkIn, takeFromAddress } from "./remote-address.js";
import { showHelp } from "./remote-help.js";
import { Pairing } from "./remote-pairing.js";
import { isOpen, setUpPlayer, showPlayer, showPlayerAway } from "./remote-player.js";
import { nameOf, setUpRecent, showRecent } from "./remote-recent.js";
import { showUsage } from "./remote-usage.js";

const POLL_MS = 1000;
const RECENT_MS = 5000;

const pairing = new Pairing();
let recent = null; // the last answer about the videos, which also tells whether the token is good
let usage = null;
let recentDueAt = 0;
let lastScene = "";
let refusal = null;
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
    if (ok && (scene !== lastScene || askedAt >= recentDueAt)) {
      recentDueAt = askedAt + RECENT_MS;
      recent = (await pairing.readRecent()) ?? recent;
      usage = recent?.ok ? await readUsage() : null;
      if (pairing.token !== token) ({ ok, body: report } = await read("report", pairing.token));
    }
    lastScene = scene;
    draw(ok ? report : null, askedAt);
  } finally {
    polling = false;
    timer = setTimeout(poll, POLL_MS);
  }
}

async function readUsage() {
  const { ok, body } = await read("usage", pairing.token);
  return ok ? body : usage;
}

/** When this changes, the last videos have probably changed too. */
const sceneOf = ({ state, title, live, duration_s }) => [state, title, live || duration_s].join();

function refresh() {
  recentDueAt = 0;
  poll();
}

function draw(report, askedAt) {
  const usable = Boolean(report && recent?.ok);
  byId("away").hidden = Boolean(report);
  byId("pairing").hidden = !report || !recent || recent.ok;
  byId("play").disabled = byId("knobs").disabled = !usable;
  byId("unpair").hidden = !pairing.token;
  const videos = recent?.ok ? recent.body.videos : null;
  const latest = report && isOpen(report.status.playback) ? videos?.[0] : null;
  showRecent(videos, report?.status.playback.state === "ended" ? null : latest, usable);
  showHelp(report);
  showUsage(usage);
  const warnings = report?.status.warnings ?? [];
  byId("warnings").hidden = !warnings.length;
  show(
    byId("warnings"),
    warnings.map(({ message }) => html("li", {}, withCode(message))),
  );
  if (!report) return showPlayerAway();

  const { device, playback } = report.status;
  show(byId("device"), device.name);
  document.title = `${device.name} \u2013 cmvsd remote`;
  if (recent && !recent.ok) showPairingHelp(recent);
  showPlayer(report.status, latest && nameOf(latest), askedAt);
  if (refusal === playback.error) showRefusal(null); // the player says it
}

function showPairingHelp({ status, body }) {
  const needsToken = status === 401;
  const cause = pairing.refused ? "The device does not take this token. " : "";
  const help = `${cause}Run \`cmvsd remote\` on the device, and scan the code that it prints.`;
  byId("token-row").hidden = !needsToken;
  show(byId("pairing-help"), withCode(needsToken ? help : body.error));
}

function showRefusal(sentence) {
  refusal = sentence;
  byId("refusal").hidden = !sentence;
  show(byId("refusal-text"), sentence && withCode(sentence));
}

/** Resolves to whether the device did it. */
async function send(name, values = {}) {
  showRefusal(null);
  const sentence = await command(name, values, pairing.token);
  if (sentence) {
    byId(name === "play" ? "link" : "player").after(byId("refusal"));
    showRefusal(sentence);
    byId("refusal").scrollIntoView({ block: "nearest" });
  }
  setTimeout(refresh); // after the caller has noted that its command is done
  return !sentence;
}

function readAddress() {
  const { token, link } = takeFromAddress();
  if (token) pairing.offer(token);
  if (link) {
    byId("url").value = link; // and no more: any page can send a visitor here
    byId("shared").hidden = false;
  }
  refresh();
}

byId("link").addEventListener("submit", async (event) => {
  event.preventDefault();
  const field = byId("url");
  const typed = field.value;
  byId("shared").hidden = true;
  byId("play").focus(); // which puts the phone's keyboard away
  if ((await send("play", { url: linkIn(typed) })) && field.value === typed) field.value = "";
});
byId("url").addEventListener("input", () => (byId("shared").hidden = true));
byId("pairing").addEventListener("submit", (event) => {
  event.preventDefault();
  pairing.offer(byId("token").value.trim());
  event.target.reset();
  refresh();
});
byId("unpair").addEventListener("click", () => {
  if (!confirm("Unpair this phone? To pair it again, scan the code of `cmvsd remote`.")) return;
  pairing.forget();
  refresh();
});
byId("dismiss").addEventListener("click", () => showRefusal(null));
setUpPlayer(send);
setUpRecent(send);
document.addEventListener("visibilitychange", refresh);
window.addEventListener("hashchange", readAddress);
readAddress();
