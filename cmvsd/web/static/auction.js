// This device's latest auction, in words and bars. Other devices' bids stay with them.

import { byId, html, show } from "./dom.js";
import { fineBytes, fineCredits, listed, sum } from "./format.js";
import { colour, named } from "./marks.js";

const MAX_BARS = 3;
const HOLD_MS = 4000; // auctions come faster than anyone can read

let shownAt = -Infinity;

export function showAuction({ auction, self, find }) {
  if (auction && performance.now() - shownAt < HOLD_MS) return;
  shownAt = auction ? performance.now() : -Infinity;
  const age = auction?.age_s > 10 && html("small", {}, `${auction.age_s.toFixed(0)} s ago`);
  const title = html("h2", {}, "Latest auction", age);
  if (!auction) {
    const why = self.link === "up" ? " has not sold any link time yet." : " has no link to sell.";
    const privacy = " A device shows only the bids that it received.";
    return show(byId("auction"), title, html("p", { class: "quiet" }, named(self), why, privacy));
  }
  const bids = auction.bids
    .map((bid) => ({ ...bid, device: find(bid.bidder), score: bid.price - bid.cost }))
    .sort((a, b) => b.won - a.won || b.weight * b.score - a.weight * a.score);
  const longest = Math.max(...bids.map((bid) => bid.weight * Math.max(bid.price, bid.cost))) || 1;
  show(
    byId("auction"),
    title,
    html("p", {}, explain(bids, auction.k, self)),
    html(
      "ul",
      { class: "bids" },
      bids.slice(0, MAX_BARS).map((bid) => bar(bid, longest)),
    ),
    html(
      "p",
      { class: "keys" },
      key("score", "score"),
      key("cost", "cost"),
      key("damage", "score to beat"),
      bids.length > MAX_BARS && html("span", {}, `${bids.length - MAX_BARS} more`),
    ),
  );
}

function explain(bids, k, self) {
  const winners = bids.filter((bid) => bid.won);
  const sold = sum(winners, (bid) => bid.bitrates_mbps.length);
  const weighted = bids.some(isWeighted) ? ", weighted by size and debt" : "";
  const score = `bid less cost${weighted}`;
  const why = bids.length === 1 ? "as the only bidder" : `with the best score (${score})`;
  if (winners.length > 1) {
    return [
      [listed(winners.map((bid) => named(bid.device))), ` share ${sold} of the ${k} lots that `],
      [named(self), " offered. Each pays the cost, plus the score it had to beat."],
    ];
  }
  const [{ device, payment, cost, size_bytes }] = winners;
  const size = fineBytes(size_bytes);
  if (device === self)
    return [named(self), ` keeps its link for ${size}, ${why}. No money moves.`];
  const price = payment > cost ? "the cost plus the score to beat" : "just the cost";
  return [
    [named(device), ` wins ${size} from `, named(self), ` ${why}. It pays `],
    [html("b", {}, fineCredits(payment)), ` credits, ${price}.`],
  ];
}

/** Bars are drawn as the bids counted, so that a small lot compares with a large one. */
function bar(bid, longest) {
  const share = (amount) => Math.max(0, (bid.weight * amount) / longest).toFixed(3);
  const damage = bid.won ? bid.payment - bid.cost : 0;
  const offer = `bids ${fineCredits(bid.price)} for ${fineBytes(bid.size_bytes)}`;
  const weight = isWeighted(bid) ? `, counts ${Math.ceil(bid.weight * 100)}%` : "";
  return html(
    "li",
    { class: bid.won ? "won" : "lost", "--device": colour(bid.device) },
    named(bid.device),
    html("span", { class: "lots" }, offer + weight),
    html("b", {}, bid.won ? "won" : "lost"),
    html(
      "div",
      { class: "bar" },
      html("i", { class: "score", "--share": share(bid.score) }),
      html("i", { class: "cost", "--share": share(bid.cost) }),
      damage > 0 && html("i", { class: "damage", "--share": share(damage) }),
    ),
  );
}

const isWeighted = (bid) => Math.abs(bid.weight - 1) > 0.01;
const key = (kind, text) => html("span", { class: "key" }, html("i", { class: kind }), text);
