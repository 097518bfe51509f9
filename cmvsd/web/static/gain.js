// What cooperation gained: measured where a demo runs twins alone, and otherwise an estimate.

import { byId, html, show } from "./dom.js";
import { bytes, mean, percent, rate, seconds, sum } from "./format.js";
import { savedBy } from "./group.js";

export function showGain({ stage, devices }) {
  const twins = stage?.twins ?? [];
  const [kind, ...body] = twins.length ? measured(twins) : estimated(devices);
  show(
    byId("gain"),
    html("h2", {}, "What cooperation gained", kind && html("small", { class: "tag" }, kind)),
    body,
    saved(savedBy(devices)),
  );
}

/** It is counted, whether or not the rest is an estimate. */
function saved({ size, share }) {
  return (
    size > 0 &&
    html(
      "p",
      { id: "saved" },
      html("b", {}, `${bytes(size)} saved`),
      `: ${percent(share)} came as copies`,
    )
  );
}

function measured(twins) {
  return [
    "measured",
    html(
      "div",
      { class: "comparisons" },
      comparison(
        "Mean bitrate",
        mbps,
        mean(twins, (t) => t.bitrate_mbps),
        mean(twins, (t) => t.alone_bitrate_mbps),
      ),
      comparison(
        "Time stalled",
        seconds,
        sum(twins, (t) => t.stall_s),
        sum(twins, (t) => t.alone_stall_s),
      ),
    ),
    note("Alone is a second set of real daemons, on equal links, running now."),
  ];
}

function estimated(devices) {
  const viewers = devices.filter((device) => device.segments.length);
  if (!viewers.length) return ["", html("p", { class: "quiet" }, "Shown once a video plays.")];
  const bitrate = ({ segments }) =>
    sum(segments, (s) => s.bitrate_mbps * s.duration_s) / sum(segments, (s) => s.duration_s) || 0;
  const traders = new Set(
    viewers.flatMap(({ id, segments }) =>
      // To give a copy takes nothing from the giver's link.
      segments.flatMap(({ helper, shared }) => (helper === id ? [] : shared ? [id] : [id, helper])),
    ),
  );
  const top = Math.max(
    ...viewers.map(({ segments }) => Math.max(...segments.map((s) => s.bitrate_mbps))),
  );
  const alone = (device) => {
    if (!traders.has(device.id)) return bitrate(device);
    const watched = device.samples.filter(({ state }) => state !== "idle");
    return Math.min(
      top,
      mean(watched, (sample) => sample.rate_mbps),
    );
  };
  return [
    "estimate",
    html(
      "div",
      { class: "comparisons" },
      comparison("Mean bitrate", mbps, mean(viewers, bitrate), mean(viewers, alone), "\u2248 "),
    ),
    note("Alone is not measured: it is the most that each viewer's own link could have carried."),
  ];
}

function comparison(title, format, together, alone, roughly = "") {
  const row = (kind, value, text) =>
    html(
      "div",
      { class: kind },
      html("span", {}, kind),
      html("b", {}, text),
      html("div", {
        class: "meter",
        "--share": (value / Math.max(together, alone) || 0).toFixed(2),
      }),
    );
  return html(
    "div",
    { class: "comparison" },
    html("h3", {}, title),
    row("together", together, format(together)),
    row("alone", alone, roughly + format(alone)),
  );
}

const mbps = (value) => `${rate(value)} Mbps`;

const note = (text) => html("p", { class: "quiet note" }, text);
