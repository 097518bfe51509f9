// The device at which Controls aims. It changes only when the presenter chooses another.

import { byId, html, show, syncChildren } from "./dom.js";

const EVERY_DEVICE = "*";

let group = null;
let aimedAt = null; // the chosen device as it was last seen, or null for every device
let hostWhenSeen = null; // the id of the daemon that served the page then

export function showTarget(latest) {
  if (!group) aimedAt = latest.self;
  group = latest;
  if (aimedAt) aimedAt = successorOf(aimedAt);

  const gone = aimedAt && !group.rows.includes(aimedAt) ? [aimedAt] : [];
  const options = [...group.rows, ...gone].map((device) => ({
    id: device.id,
    text: device.label + remark(device),
  }));
  if (options.length > 1 || !aimedAt) options.push({ id: EVERY_DEVICE, text: "Every device" });
  const select = byId("target");
  syncChildren(
    select,
    options,
    ({ id }) => html("option", { value: id }),
    (option, { text }) => show(option, text),
  );
  const value = aimedAt?.id ?? EVERY_DEVICE;
  if (select.value !== value) select.value = value;
  const own = aimedAt === group.self;
  for (const input of byId("tune-form").querySelectorAll("input")) {
    input.placeholder = own ? group.tuning[input.name] : "private";
  }
}

export function chooseTarget() {
  const { value } = byId("target");
  if (value === EVERY_DEVICE) aimedAt = null;
  else aimedAt = group.rows.find(({ id }) => id === value) ?? aimedAt;
  showTarget(group);
}

/** Returns the chosen device, or else all that consent and for which the command is `apt`. */
export function chosen(apt = () => true) {
  if (aimedAt) return [aimedAt];
  return group.devices.filter((device) => device.controllable && apt(device));
}

/** A second demo has new ids, so there the device of the same name takes the old one's place. */
function successorOf(device) {
  const namesake = hostWhenSeen !== group.self.id && group.rows.find((d) => d.name === device.name);
  const found = group.rows.find(({ id }) => id === device.id) ?? namesake;
  if (!found) return { ...device, away: true };
  hostWhenSeen = group.self.id;
  return found;
}

function remark({ away, controllable }) {
  if (away) return " (out of range)";
  return controllable ? "" : " (needs api.allow_remote_control)";
}
