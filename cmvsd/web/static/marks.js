// Each device has a colour and a shape, which stand for it all over the page. A demo draws the
// same in its video windows, from demo/looks.py.

import { html, svg } from "./dom.js";

const SHAPES = [
  "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0z",
  "M-.88-.88h1.76v1.76h-1.76z",
  "M0-1.15L1.15 .9H-1.15z",
  "M0-1.2L1.2 0L0 1.2L-1.2 0z",
  "M-.4-1.1h.8v.7h.7v.8h-.7v.7h-.8v-.7h-.7v-.8h.7z",
  "M0 1.15L1.15-.9H-1.15z",
];
export const COLOURS = 12;

/** Stands in for a device that has left, or that only a peer can see. */
export const STRANGER = { id: "", name: "another device", label: "another device", slot: -1 };

export const colour = ({ slot }) => (slot < 0 ? "var(--dim)" : `var(--device-${slot % COLOURS})`);

/** The device's shape, centred on (x, y). The second six are hollow. */
export function shape(device, x, y, radius) {
  const hollow = device.slot < 0 || Math.floor(device.slot / SHAPES.length) % 2 === 1;
  return svg("path", {
    class: hollow ? "shape hollow" : "shape",
    d: SHAPES[Math.max(0, device.slot) % SHAPES.length],
    transform: `translate(${x.toFixed(1)} ${y.toFixed(1)}) scale(${hollow ? radius * 0.85 : radius})`,
    "--device": colour(device),
  });
}

export const mark = (device) =>
  svg(
    "svg",
    { class: "mark", viewBox: "-13 -13 26 26", "aria-hidden": true },
    shape(device, 0, 0, 10),
  );

export const named = (device) =>
  html("span", { class: "named", title: device.name }, mark(device), html("bdi", {}, device.label));
