// The paper's Figs. 6 and 7: a link's rate as a curve, and a stem for each segment received.

import { byId, html, show, svg, syncChildren } from "./dom.js";
import { counted, sum } from "./format.js";
import { brought, bytesFromPeers } from "./group.js";
import { colour, named, shape } from "./marks.js";

const SPANS_S = [30, 45, 60, 90, 120];
const TOPS_MBPS = [1, 2, 3, 4, 6, 8, 12, 16, 20, 30, 40, 60, 100, 200, 400, 1000];

export function showTimelines(group) {
  const samples = group.devices.flatMap((device) => device.samples);
  const segments = group.devices.flatMap((device) => device.segments);
  const most = (items, value) => items.reduce((high, item) => Math.max(high, value(item)), 0);
  const oldest = most(samples, (sample) => sample.age_s);
  const topBitrate = most(segments, (segment) => segment.bitrate_mbps);
  // A very fast link leaves the chart, rather than flatten every stem.
  const headroom = document.body.classList.contains("crowded") ? 1 : 3;
  const topRate = Math.min(
    most(samples, (sample) => sample.rate_mbps),
    topBitrate * headroom || Infinity,
  );
  const scale = {
    spanS: SPANS_S.find((span) => span >= oldest) ?? SPANS_S.at(-1),
    topMbps: TOPS_MBPS.find((top) => top >= Math.max(topBitrate, topRate)) ?? TOPS_MBPS.at(-1),
  };
  byId("copy-key").classList.toggle("unused", !segments.some(({ shared }) => shared));
  show(byId("span"), `last ${scale.spanS} s`);
  syncChildren(
    byId("timelines"),
    group.rows,
    () =>
      html("figure", { class: "card timeline" }, html("figcaption"), svg("svg", { role: "img" })),
    (figure, device) => {
      figure.dataset.state = device.away ? "away" : "here";
      figure.firstChild.replaceChildren(named(device));
      draw(figure.lastChild, device, group.find, scale);
    },
  );
}

function draw(chart, device, find, { spanS, topMbps }) {
  const { width, height } = chart.getBoundingClientRect();
  const em = parseFloat(getComputedStyle(chart).fontSize);
  const roomy = height > em * 6;
  const [left, right] = [em * 4.6, width - em];
  const [top, bottom] = [em * (roomy ? 1.2 : 0.8), height - em * (roomy ? 1.9 : 0.5)];
  const x = (ageS) => right - (Math.min(ageS, spanS) / spanS) * (right - left);
  const y = (mbps) => bottom - Math.min(1, mbps / topMbps) * (bottom - top);
  const samples = device.away ? [] : device.samples.filter(({ age_s }) => age_s <= spanS);
  const segments = device.away ? [] : device.segments.filter(({ age_s }) => age_s <= spanS);

  const grid = (roomy ? [0, 0.5, 1] : [0, 1]).flatMap((share) => [
    svg("path", { class: "grid", d: `M${left} ${y(share * topMbps)}H${right}` }),
    ...(share || roomy
      ? [
          label(
            left - em / 2,
            y(share * topMbps) + em / 3,
            "end",
            `${share * topMbps}${share === 1 ? " Mbps" : ""}`,
          ),
        ]
      : []),
  ]);
  if (roomy) {
    grid.push(
      label(left, height - em / 2, "start", `${spanS} s ago`),
      label(right, height - em / 2, "end", "now"),
    );
  }

  const points = samples
    .map((s) => `${x(s.age_s).toFixed(1)} ${y(s.rate_mbps).toFixed(1)}`)
    .join("L");
  const curve = samples.length
    ? [
        svg("path", { class: "area", d: `M${x(samples[0].age_s)} ${bottom}L${points}V${bottom}z` }),
        svg("path", { class: "curve", d: `M${points}` }),
      ]
    : [];

  const stalls = samples
    .map((sample, i) => [sample, x(sample.age_s), x(samples[i + 1]?.age_s ?? 0)])
    .filter(([sample]) => sample.state === "stalled")
    .map(([, from, to]) => `M${from} ${top}H${to}V${bottom}H${from}z`);

  const radius = Math.min(em * (roomy ? 0.42 : 0.3), Math.max(3, (right - left) / spanS));
  const downloads = segments.filter(({ shared }) => !shared);
  const copies = segments.filter(({ shared }) => shared);
  const stems = downloads.flatMap((segment) =>
    stemPieces(segment).map(({ helper, from, to }) => {
      const height = (part) => (bottom + part * (y(segment.bitrate_mbps) - bottom)).toFixed(1);
      return svg("path", {
        class: "stem",
        d: `M${x(segment.age_s).toFixed(1)} ${height(from)}V${height(to)}`,
        "--device": colour(find(helper)),
      });
    }),
  );
  const head = (s) => shape(find(s.helper), x(s.age_s), y(s.bitrate_mbps), radius);

  chart.replaceChildren(
    ...grid,
    svg("path", { class: "stall", d: stalls.join("") }),
    ...curve,
    ...stems,
    svg("g", { class: "copy" }, ...copies.map(head)),
    ...downloads.map(head),
  );
  const fromPeers = segments.filter((segment) => bytesFromPeers(segment, device) > 0).length;
  const copied = copies.length ? `, ${copies.length} of them copies` : "";
  chart.setAttribute(
    "aria-label",
    `${device.name} received ${counted(segments.length, "segment")} in the last ${spanS} s, ${fromPeers} with help from peers${copied}`,
  );
}

/** Divides a stem, from 0 to 1, by the bytes that each link brought. The largest is at the top. */
function stemPieces(segment) {
  const shares = brought(segment);
  const partOf = (some) => sum(some, (s) => s.size_bytes) / sum(shares, (s) => s.size_bytes);
  return shares.map(({ helper }, i) => ({
    helper,
    from: partOf(shares.slice(i + 1)),
    to: partOf(shares.slice(i)),
  }));
}

const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
