// The data used on each of the last days, as bars, and how much of the month's limits is gone.

import { byId, html, show } from "./dom.js";
import { bytes } from "./format.js";

const DAYS = 14;
const DAY_MS = 86_400_000;
const NOTHING = { own_bytes: 0, lent_bytes: 0, borrowed_bytes: 0 };
const KINDS = { own_bytes: "Own", lent_bytes: "Lent", borrowed_bytes: "Borrowed" };

/** `usage` is null for a phone that may not see it. */
export function showUsage(usage) {
  byId("usage").hidden = !usage;
  if (!usage) return;
  const days = lastDays(usage);
  const today = days.at(-1);
  const most = Math.max(...days.map(inAll));
  show(
    byId("usage-today"),
    html("li", { class: "quiet" }, "Today:"),
    Object.entries(KINDS).map(([kind, name]) =>
      html("li", { class: kind }, `${name} `, html("b", {}, bytes(today[kind]))),
    ),
  );
  show(
    byId("usage-days"),
    days.map((day) => bar(day, most)),
  );
  show(byId("usage-first"), dateName(days[0].date));
  show(byId("usage-most"), most > 0 && `Tallest: ${bytes(most)}`);
  const { own_bytes, lent_bytes } = usage.counted;
  show(
    byId("usage-limits"),
    limit("Lent this month", lent_bytes, usage.monthly_cap_mb),
    limit("This link in all", own_bytes + lent_bytes, usage.plan_mb),
  );
}

const inAll = (day) => day.own_bytes + day.lent_bytes + day.borrowed_bytes;

/** The dates are the device's, so the phone's own time zone must not move them. */
const dateName = (date) =>
  new Date(date).toLocaleDateString("en", { month: "short", day: "numeric", timeZone: "UTC" });

function lastDays({ today, days }) {
  return Array.from({ length: DAYS }, (_, place) => {
    const moment = new Date(Date.parse(today) - (DAYS - 1 - place) * DAY_MS);
    const date = moment.toISOString().slice(0, 10);
    return days.find((day) => day.date === date) ?? { date, ...NOTHING };
  });
}

function bar(day, most) {
  const figures = Object.entries(KINDS).map(([kind, name]) => `${name} ${bytes(day[kind])}`);
  const label = `${dateName(day.date)}: ${figures.join(", ")}`;
  const parts = Object.keys(KINDS).map((kind) =>
    html("i", { class: kind, "--share": (day[kind] / most || 0).toFixed(3) }),
  );
  return html("div", { role: "img", "aria-label": label, title: label }, parts);
}

function limit(name, used, limit_mb) {
  const figure = limit_mb === null ? bytes(used) : `${bytes(used)} of ${bytes(limit_mb * 1e6)}`;
  const share = Math.min(1, used / (limit_mb * 1e6) || 0);
  return [
    html("p", { class: "ends" }, html("span", {}, name), html("b", {}, figure)),
    limit_mb > 0 && html("div", { class: "meter", "--share": share.toFixed(2) }),
  ];
}
