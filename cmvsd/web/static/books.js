// Data given and taken, each device's balance in its ledger, and the latest trades.

import { explainTrade } from "./auction.js";
import { byId, html, show, syncChildren } from "./dom.js";
import { bytes, credits, fineBytes, fineCredits, sum } from "./format.js";
import { named } from "./marks.js";

const MAX_TRADES = 10;

export function showBalances({ rows, tuning }) {
  const title = html("h2", {}, "Balances", html("small", {}, "+ is owed, \u2212 owes"));
  if (rows.length === 1 && !rows[0].books.bytes_given && !rows[0].books.bytes_taken) {
    return show(byId("balances"), title, html("p", { class: "quiet" }, "No peer is in range."));
  }
  const head = ["Device", "Gave", "Took", "Credits"].map((text) =>
    html("th", { scope: "col" }, text),
  );
  const lines = rows.map((device) => {
    const balance = Math.round(100 * device.books.balance) / 100;
    return html(
      "tr",
      { class: device.away && "quiet", title: device.away && "As it was when it left" },
      html("th", { scope: "row" }, named(device)),
      html("td", {}, bytes(device.books.bytes_given)),
      html("td", {}, bytes(device.books.bytes_taken)),
      html(
        "td",
        { class: balance > 0 ? "good" : "" },
        (balance > 0 ? "+" : "") + credits(balance, 2),
      ),
    );
  });
  show(
    byId("balances"),
    title,
    html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, lines)),
    worthOfCredits(rows, tuning.price_per_gb),
  );
}

/** At the price of the device whose page this is. */
function worthOfCredits(devices, price_per_gb) {
  if (!price_per_gb) return null;
  const owed = sum(devices, (device) => device.books.debt);
  const inAll = `Their debts come to ${(owed / price_per_gb).toFixed(3)} GB`;
  return html("p", { class: "quiet note" }, `${inAll}, at ${price_per_gb} credits a gigabyte.`);
}

let trades = [];
let pointedAt = false;

const list = byId("trade-list");
list.addEventListener("pointerenter", ({ pointerType }) => (pointedAt = pointerType === "mouse"));
list.addEventListener("pointerleave", () => (pointedAt = false));
list.addEventListener("click", ({ target }) => {
  const trade = trades.find(({ id }) => id === target.closest("li")?.dataset.key);
  if (trade) explainTrade(trade);
});

export function showTrades({ devices, find }) {
  // A row must not move from under the pointer that is about to click it.
  if (pointedAt) return;
  const all = devices
    .flatMap((viewer) => viewer.segments.map((segment) => ({ ...segment, viewer })))
    .flatMap((segment) => segment.shares.map((share) => ({ ...segment, ...share })))
    .filter(({ helper, viewer }) => helper !== viewer.id)
    .sort((a, b) => a.age_s - b.age_s)
    .slice(0, MAX_TRADES);
  const ids = new Set();
  trades = all.map((trade) => {
    let id = `${trade.viewer.id} ${trade.helper} ${trade.index} ${trade.auctions}`;
    while (ids.has(id)) id += "+";
    ids.add(id);
    return { ...trade, id };
  });
  syncChildren(
    list,
    trades,
    () => html("li", {}, html("button", { title: "Show its auction" })),
    (row, { helper, viewer, size_bytes, price, shared }) =>
      show(
        row.firstChild,
        html(
          "span",
          { class: "parties" },
          named(find(helper)),
          html("span", { class: "quiet" }, shared ? "copy to" : "for"),
          named(viewer),
        ),
        html("span", { class: "quiet" }, fineBytes(size_bytes)),
        html("b", {}, fineCredits(price)),
      ),
  );
  list.hidden = !trades.length;
  byId("no-trades").hidden = trades.length > 0;
}
