// What cooperation gained. Streaming alone is shown only where a demo measures it with twins:
// the reports hold neither the rate of a link that lay unused nor the stalls that were spared.

import { byId, html, show } from "./dom.js";
import { bytes, listed, mean, percent, rate, seconds, sum } from "./format.js";
import { bytesFromPeers, savedBy } from "./group.js";
import { named } from "./marks.js";

const BITRATE = { title: "Mean bitrate", format: (mbps) => `${rate(mbps)} Mbps`, moreIsBetter: true };
const STALLS = { title: "Time stalled", format: seconds, moreIsBetter: false };

export function showGain({ stage, devices }) {
  const twins = stage?.twins ?? [];
  const tag = twins.length > 0 && html("small", { class: "tag" }, "measured");
  const { size, share } = saved(stage, devices);
  show(
    byId("gain"),
    html("h2", {}, "What cooperation gained", tag),
    twins.length ? measured(twins, devices) : carried(devices),
    size > 0 && fact("saved", `${bytes(size)} saved`, `: ${percent(share)} came as copies`),
  );
}

/** A demo counts from its beginning. Without one, the devices know only their current videos. */
function saved(stage, devices) {
  if (!stage?.received_bytes) return savedBy(devices);
  return { size: stage.saved_bytes, share: stage.saved_bytes / stage.received_bytes };
}

function measured(twins, devices) {
  const hasTwin = (device) => twins.some(({ name }) => name === device.name);
  const uncounted = devices.filter((d) => d.playback.state === "playing" && !hasTwin(d));
  return [
    html(
      "div",
      { class: "comparisons" },
      comparison(
        BITRATE,
        mean(twins, (t) => t.bitrate_mbps),
        mean(twins, (t) => t.alone_bitrate_mbps),
      ),
      comparison(
        STALLS,
        sum(twins, (t) => t.stall_s),
        sum(twins, (t) => t.alone_stall_s),
      ),
    ),
    note(
      "Alone is a second set of real daemons, on equal links, running now.",
      uncounted.length > 0 && [" Not counted: ", listed(uncounted.map(named)), "."],
    ),
  ];
}

function carried(devices) {
  const segments = devices.flatMap((device) => device.segments);
  if (!segments.length) return html("p", { class: "quiet" }, "Shown once a video plays.");
  const size = sum(devices, (viewer) => sum(viewer.segments, (s) => bytesFromPeers(s, viewer)));
  const share = percent(size / sum(segments, (s) => s.size_bytes) || 0);
  return [
    fact("carried", bytes(size), ` came through peers: ${share} of the last two minutes' data`),
    note("To measure streaming alone, run ", html("code", {}, "cmvsd demo --compare"), "."),
  ];
}

function comparison({ title, format, moreIsBetter }, together, alone) {
  let verdict = together > alone === moreIsBetter ? "better" : "worse";
  if (format(together) === format(alone)) verdict = "equal";
  const row = (kind, value) =>
    html(
      "div",
      { class: kind },
      html("span", {}, kind),
      html("b", {}, format(value)),
      html("div", {
        class: "meter",
        "--share": (value / Math.max(together, alone) || 0).toFixed(2),
      }),
    );
  return html(
    "div",
    { class: "comparison", "data-together": verdict },
    html("h3", {}, title),
    row("together", together),
    row("alone", alone),
  );
}

const fact = (id, figure, rest) => html("p", { id, class: "fact" }, html("b", {}, figure), rest);

const note = (...words) => html("p", { class: "quiet note" }, words);
