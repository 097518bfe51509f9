// Data given and taken, balances with the peers in range, and the latest trades.

import { byId, html, show } from "./dom.js";
import { bytes, credits, fineBytes, fineCredits, sum } from "./format.js";
import { named } from "./marks.js";

const MAX_TRADES = 10;

export function showBalances({ devices }) {
  const title = html("h2", {}, "Balances", html("small", {}, "+ is owed, \u2212 owes"));
  if (devices.length === 1) {
    return show(byId("balances"), title, html("p", { class: "quiet" }, "No peer is in range."));
  }
  const head = ["Device", "Gave", "Took", "Credits"].map((text) =>
    html("th", { scope: "col" }, text),
  );
  const rows = devices.map((device) => {
    const balance = Math.round(100 * sum(device.peers, (peer) => peer.balance)) / 100;
    return html(
      "tr",
      {},
      html("th", { scope: "row" }, named(device)),
      html("td", {}, bytes(sum(device.peers, (peer) => peer.bytes_given))),
      html("td", {}, bytes(sum(device.peers, (peer) => peer.bytes_taken))),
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
    html("table", {}, html("thead", {}, html("tr", {}, head)), html("tbody", {}, rows)),
  );
}

export function showTrades({ devices, find }) {
  const trades = devices
    .flatMap((viewer) => viewer.segments.map((segment) => ({ ...segment, viewer })))
    .flatMap((segment) => segment.shares.map((share) => ({ ...segment, ...share })))
    .filter(({ helper, viewer }) => helper !== viewer.id)
    .sort((a, b) => a.age_s - b.age_s)
    .slice(0, MAX_TRADES);
  const items = trades.map(({ helper, viewer, size_bytes, price, shared }) =>
    html(
      "li",
      {},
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
  show(
    byId("trades"),
    html("h2", {}, "Latest trades", html("small", {}, "credits")),
    items.length
      ? html("ul", {}, items)
      : html("p", { class: "quiet" }, "None in the last two minutes."),
  );
}
