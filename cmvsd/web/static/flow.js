// Ribbons from links to screens, as wide as their rate, and a mark for each link's share of a
// segment. A copy uses no link, so it follows a thin arc from one screen to another.

import { byId, svg, syncChildren } from "./dom.js";
import { sum } from "./format.js";
import { brought } from "./group.js";
import { colour, shape } from "./marks.js";

const TRAVEL_MS = 2000;
const MAX_PACKETS = 80;
const MIN_AREA = 0.2; // of a whole segment's mark, so that a small share can still be seen
const calm = matchMedia("(prefers-reduced-motion: reduce)");

let drawn = null; // the last report's segments, by viewer and index

export function showFlow(group) {
  const { width, height } = byId("flow").getBoundingClientRect();
  const rowHeight = height / group.rows.length;
  const ribbons = [...layOut(group.rows, width, rowHeight), ...arcs(group.rows, width, rowHeight)];
  syncChildren(
    byId("ribbons"),
    ribbons,
    () =>
      svg(
        "g",
        { class: "ribbon" },
        svg("path", { class: "band" }),
        svg("path", { class: "current" }),
      ),
    (element, ribbon) => {
      element.classList.toggle("own", ribbon.helper === ribbon.viewer);
      element.classList.toggle("copy", Boolean(ribbon.copy));
      element.style.setProperty("--device", colour(ribbon.helper));
      element.firstChild.style.strokeWidth = `${ribbon.thickness}px`;
      for (const path of element.children) path.setAttribute("d", ribbon.path);
    },
  );
  sendPackets(group, ribbons, Math.min(12, Math.max(6, Math.min(rowHeight, width / 2) / 10)));
}

/** Ribbons lie side by side where they meet a card, in the order that avoids crossings there. */
function layOut(rows, width, rowHeight) {
  const ribbons = rows.flatMap((viewer) =>
    viewer.sources
      .filter(({ helper }) => rows.includes(helper))
      .sort((a, b) => a.helper.row - b.helper.row)
      .map(({ helper, mbps }) => ({ id: `${helper.id} ${viewer.id}`, helper, viewer, mbps })),
  );
  const at = (end, device) => ribbons.filter((ribbon) => ribbon[end] === device);
  const loads = rows.flatMap((d) =>
    ["helper", "viewer"].map((end) => sum(at(end, d), (r) => r.mbps)),
  );
  const pixelsPerMbps = Math.min(rowHeight * 0.5, width * 0.33) / Math.max(3, ...loads);
  for (const ribbon of ribbons) ribbon.thickness = Math.max(2, ribbon.mbps * pixelsPerMbps);

  const y = (ribbon, end) => {
    const bundle = at(end, ribbon[end]);
    const above = sum(bundle.slice(0, bundle.indexOf(ribbon)), (r) => r.thickness);
    const top = (rows.indexOf(ribbon[end]) + 0.5) * rowHeight - sum(bundle, (r) => r.thickness) / 2;
    return (top + above + ribbon.thickness / 2).toFixed(1);
  };
  return ribbons.map((ribbon) => {
    const [from, to] = [y(ribbon, "helper"), y(ribbon, "viewer")];
    return { ...ribbon, path: `M0 ${from}C${width / 2} ${from} ${width / 2} ${to} ${width} ${to}` };
  });
}

function arcs(rows, width, rowHeight) {
  return rows.flatMap((viewer, row) =>
    viewer.givers
      .filter((helper) => rows.includes(helper))
      .map((helper) => {
        const apart = row - rows.indexOf(helper);
        const inset = Math.sign(apart) * (apart > 0 ? 0.32 : 0.4); // clear of the ribbons
        const from = ((row - apart + 0.5 + inset) * rowHeight).toFixed(1);
        const to = ((row + 0.5 - inset) * rowHeight).toFixed(1);
        const reach = Math.abs(apart) / (Math.abs(apart) + 2.5) + (apart > 0 ? 0.1 : 0);
        const x = (width * (1 - reach)).toFixed(1);
        const path = `M${width} ${from}C${x} ${from} ${x} ${to} ${width} ${to}`;
        return { id: `${helper.id} ${viewer.id} copy`, helper, copy: true, thickness: 2, path };
      }),
  );
}

function sendPackets(group, ribbons, radius) {
  const before = drawn;
  drawn = new Set();
  for (const viewer of group.devices) {
    for (const segment of viewer.segments.filter(({ age_s }) => age_s < 4)) {
      const key = `${viewer.id} ${segment.serial}`;
      drawn.add(key);
      if (!before || before.has(key) || calm.matches) continue;
      for (const share of brought(segment)) {
        const way = `${share.helper} ${viewer.id}${segment.shared ? " copy" : ""}`;
        const ribbon = ribbons.find(({ id }) => id === way);
        const area = Math.min(1, Math.max(MIN_AREA, share.size_bytes / segment.size_bytes));
        if (ribbon) sendPacket(ribbon, radius * Math.sqrt(area), segment.age_s);
      }
    }
  }
}

function sendPacket(ribbon, radius, ageS) {
  const layer = byId("packets");
  if (layer.childElementCount >= MAX_PACKETS) return;
  const packet = svg("g", { class: "packet" }, shape(ribbon.helper, 0, 0, radius));
  packet.style.offsetPath = `path("${ribbon.path}")`;
  layer.append(packet);
  // Reports come in batches; the delay gives segments back their true spacing.
  const delay = Math.max(0, 1 - ageS) * 1000;
  packet.animate(
    { offsetDistance: ["0%", "100%"], opacity: [1, 1] },
    { duration: TRAVEL_MS, delay },
  );
  setTimeout(() => packet.remove(), TRAVEL_MS + delay);
}
