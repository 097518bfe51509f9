// Who has a row, in which order, and with which colour and shape. The colours follow from the
// daemon's latest answer alone, so they are the same on every page, whenever it was opened.

import { COLOURS } from "./marks.js";
import { labelsOf } from "./names.js";

const LINGER_MS = 45_000; // a device that has left keeps its row, in case it returns
const MAX_ROWS = 40;

let known = []; // the last answer's rows
let hostId = null;

/** Returns the rows: the devices in range, this page's own first in `present`, and recent ones. */
export function rowsOf(present, cast) {
  const now = performance.now();
  const [host] = present;
  if (host.id !== hostId) known = []; // another daemon has this address now, as in a second demo
  hostId = host.id;

  const isBack = ({ id, name }) => present.some((each) => each.id === id || each.name === name);
  const lingering = known
    .filter((device) => !isBack(device) && now - device.seenAt <= LINGER_MS)
    .slice(0, Math.max(0, MAX_ROWS - present.length));
  for (const device of present) Object.assign(device, { away: false, seenAt: now });
  for (const device of lingering) device.away = true;
  giveSlots(present, lingering, cast);

  const place = (device) => {
    if (device.slot < cast.length) return device.slot;
    return cast.length + Number(device !== host);
  };
  known = [...present, ...lingering].sort(
    (a, b) => place(a) - place(b) || a.name.localeCompare(b.name, "en", { numeric: true }),
  );
  const labels = labelsOf([...known, ...cast].map(({ name }) => name));
  known.forEach((device, row) => Object.assign(device, { row, label: labels[row] }));
  return known;
}

/** Returns the members of a demo's cast, to stand in for those that have no row any more. */
export function standInsOf(cast) {
  const labels = labelsOf(cast.map(({ name }) => name));
  return cast.map(({ id, name }, slot) => ({ id, name, slot, label: labels[slot], away: true }));
}

/** A demo's cast has its slots in order. Any other device has the first free one from its id's. */
function giveSlots(present, lingering, cast) {
  const taken = new Set(cast.keys());
  const byId = (devices) => [...devices].sort((a, b) => (a.id < b.id ? -1 : 1));
  for (const device of [...byId(present), ...byId(lingering)]) {
    device.slot = cast.findIndex(({ name }) => name === device.name);
    if (device.slot >= 0) continue;
    const round = COLOURS * Math.floor(taken.size / COLOURS); // colours repeat once all are in use
    let offset = hashOf(device.id);
    while (taken.has(round + (offset % COLOURS))) offset += 1;
    device.slot = round + (offset % COLOURS);
    taken.add(device.slot);
  }
}

const hashOf = (id) => [...id].reduce((hash, letter) => (31 * hash + letter.codePointAt(0)) % 65521, 0);
