// Turns the daemon's reports into what the page draws. It keeps no history of its own.

import { sum } from "./format.js";
import { STRANGER } from "./marks.js";

const FLOW_WINDOW_S = 10; // a ribbon's width is its mean rate over this long
const LINGER_MS = 45_000; // a device that has left keeps its row, in case it returns
const MAX_ROWS = 40;
const WATCHING = new Set(["starting", "playing", "stalled", "paused"]);

const roster = new Map();

export function readGroup({ devices: reports, access, stage }) {
  const now = performance.now();
  const [own, ...peers] = reports;
  const name = (report) => report.status.device.name ?? "";
  peers.sort((a, b) => name(a).localeCompare(name(b), "en", { numeric: true }));
  for (const report of [own, ...peers]) {
    const { id } = report.status.device;
    roster.set(id, readDevice(report, roster.get(id)?.slot ?? freeSlot(), now));
  }
  for (const [id, device] of roster) {
    device.away = device.seenAt !== now;
    if (device.away && (now - device.seenAt > LINGER_MS || roster.size > MAX_ROWS))
      roster.delete(id);
  }

  const rows = [...roster.values()].sort((a, b) => a.slot - b.slot);
  const devices = rows.filter((device) => !device.away);
  const find = (id) => roster.get(id) ?? STRANGER;
  for (const device of rows) {
    const segments = device.away ? [] : device.segments;
    const [downloads, copies] = [false, true].map((shared) =>
      segments.filter((segment) => Boolean(segment.shared) === shared),
    );
    device.sources = sourcesOf(downloads, find);
    device.givers = sourcesOf(copies, find).map((s) => s.helper);
    device.helpers = device.sources.map((s) => s.helper).filter((helper) => helper !== device);
  }
  const self = find(own.status.device.id);
  return { rows, devices, self, find, access, stage, auction: own.auction, tuning: own.tuning };
}

function freeSlot() {
  const taken = new Set([...roster.values()].map((device) => device.slot));
  let slot = 0;
  while (taken.has(slot)) slot += 1;
  return slot;
}

function readDevice({ status, controllable, history, age_s: reportAge }, slot, seenAt) {
  const link = linkState(status.uplink);
  const aged = (entry) => ({ ...zeroed(entry), age_s: entry.age_s + reportAge });
  return {
    id: status.device.id,
    name: status.device.name ?? "",
    slot,
    seenAt,
    controllable,
    cooperating: status.cooperating,
    link,
    uplink: { ...zeroed(status.uplink), rate_mbps: link === "up" ? linkRate(status.uplink) : 0 },
    playback: { ...zeroed(status.playback), position_s: status.playback.position_s },
    watching: WATCHING.has(status.playback.state),
    peers: status.peers,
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
