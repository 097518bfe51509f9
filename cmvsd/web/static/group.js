// Turns the daemon's reports into what the page draws. It keeps no history of its own.

import { sum } from "./format.js";
import { STRANGER } from "./marks.js";
import { rowsOf, standInsOf } from "./roster.js";

const FLOW_WINDOW_S = 10; // a ribbon's width is its mean rate over this long
const WATCHING = new Set(["starting", "playing", "stalled", "paused"]);

export function readGroup({ devices: reports, access, stage }) {
  const present = reports.map(readDevice);
  const cast = stage?.cast ?? [];
  const rows = rowsOf(present, cast);
  const devices = rows.filter((device) => !device.away);
  const everyone = [...rows, ...standInsOf(cast)];
  const find = (id) => everyone.find((device) => device.id === id) ?? STRANGER;
  for (const device of rows) {
    const segments = device.away ? [] : device.segments;
    const [downloads, copies] = [false, true].map((shared) =>
      segments.filter((segment) => Boolean(segment.shared) === shared),
    );
    device.sources = sourcesOf(downloads, find).filter(({ helper }) => canFetch(helper, device));
    device.givers = sourcesOf(copies, find)
      .map(({ helper }) => helper)
      .filter((giver) => canHelp(giver, device));
    device.helpers = device.sources.map((s) => s.helper).filter((helper) => helper !== device);
  }
  const [{ auction, tuning }] = reports;
  return { rows, devices, self: present[0], find, access, stage, auction, tuning };
}

/** Help of the last seconds is shown only while it can go on. Of a stranger nothing is known. */
const canHelp = (helper, viewer) =>
  viewer.cooperating !== false && !helper.away && helper.cooperating !== false;

const canFetch = (helper, viewer) =>
  (helper === viewer || canHelp(helper, viewer)) && (helper === STRANGER || helper.link === "up");

function readDevice({ status, books, controllable, history, age_s: reportAge }) {
  const link = linkState(status.uplink);
  const aged = (entry) => ({ ...zeroed(entry), age_s: entry.age_s + reportAge });
  return {
    id: status.device.id,
    name: status.device.name ?? "",
    controllable,
    cooperating: status.cooperating,
    link,
    capMbps: link === "up" ? status.uplink.override_mbps : null,
    uplink: { ...zeroed(status.uplink), rate_mbps: link === "up" ? linkRate(status.uplink) : 0 },
    playback: { ...zeroed(status.playback), position_s: status.playback.position_s },
    watching: WATCHING.has(status.playback.state),
    books: zeroed(books),
    warnings: status.warnings,
    samples: history.samples.map((sample) => ({ ...aged(sample), rate_mbps: linkRate(sample) })),
    segments: history.segments.map((segment) => ({ ...aged(segment), shares: sharesOf(segment) })),
  };
}

/** Any field of a peer's report may be null. */
const zeroed = (fields) => Object.fromEntries(Object.entries(fields).map(([k, v]) => [k, v ?? 0]));

const sharesOf = ({ shares }) => (shares ?? []).map(zeroed);

/** The shares that brought bytes. A link is also paid for bytes that another brought first. */
export const brought = ({ shares }) => shares.filter((share) => share.size_bytes > 0);

/** The bytes of a segment that did not come over its viewer's own link. */
export const bytesFromPeers = (segment, viewer) =>
  sum(brought(segment), (share) => (share.helper === viewer.id ? 0 : share.size_bytes));

/** The estimate lags behind a cap that has just fallen. */
const linkRate = ({ rate_mbps, limit_mbps }) =>
  Math.max(0, Math.min(rate_mbps, limit_mbps ?? Infinity));

function linkState(uplink) {
  if (uplink.interface === "none") return "none";
  if (uplink.limit_mbps === 0) return "cut";
  if (uplink.resting) return "resting";
  return uplink.up ? "up" : "down";
}

/** The data that copies have saved in these devices' videos, and its share of all that came. */
export function savedBy(devices) {
  const size = sum(devices, (device) => device.playback.bytes_saved);
  return { size, share: size / sum(devices, (device) => device.playback.bytes_received) || 0 };
}

/** From whom these segments have come lately, fastest first. */
function sourcesOf(segments, find) {
  const recent = segments.filter((segment) => segment.age_s < FLOW_WINDOW_S).flatMap(brought);
  return [...new Set(recent.map((share) => find(share.helper)))]
    .map((helper) => {
      const theirs = recent.filter((share) => find(share.helper) === helper);
      return { helper, mbps: (sum(theirs, (s) => s.size_bytes) * 8e-6) / FLOW_WINDOW_S };
    })
    .sort((a, b) => b.mbps - a.mbps);
}
