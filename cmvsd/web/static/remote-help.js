// One line: who is helping, and how much data was lent this month.

import { byId, html, show } from "./dom.js";
import { bytes, listed } from "./format.js";

const LATELY_S = 20;
const FETCHING = new Set(["starting", "playing", "stalled", "paused"]);

/** `report` is null while the device is away. */
export function showHelp(report) {
  if (!report) return show(byId("help"));
  const lent = bytes(report.status.uplink.bytes_for_peers_this_month);
  show(byId("help"), whoHelps(report), " ", html("span", {}, `Lent this month: ${lent}.`));
}

function whoHelps({ status: { peers, playback, cooperating }, history }) {
  if (!cooperating) return "Cooperation is off.";
  if (!peers.length) return "No other device is in range.";
  const lately = history.segments.filter((segment) => segment.age_s < LATELY_S);
  const shares = lately.flatMap(({ shares }) => shares).filter((share) => share.size_bytes > 0);
  const helpers = peers.filter((peer) => shares.some((share) => share.helper === peer.id));
  if (!helpers.length || !FETCHING.has(playback.state)) return "Nobody is helping now.";
  const names = listed(helpers.map(({ name }) => html("bdi", {}, name)));
  return [names, helpers.length === 1 ? " is helping." : " are helping."];
}
