// An auction in words and bars: this device's latest, or the one behind a trade that was clicked.
// Other devices' bids stay with them.

import { byId, html, show } from "./dom.js";
import { counted, fineBytes, fineCredits, listed, sum } from "./format.js";
import { inquire } from "./inquiry.js";
import { colour, named } from "./marks.js";

const MAX_BARS = 3; // unless the panel is frozen, when it has them all
const HOLD_MS = 4000; // auctions come faster than anyone can read
const MISSING = {
  copy: "A copy is not auctioned. Its price is an equal part of what the download cost.",
  private: "Only those two saw the bids. Open the dashboard of either to see the auction.",
  forgotten: "This device has no record of that auction to show.",
  unanswered: "The device did not answer. Try again.",
};

let group = null;
let latest = null; // the auction on show while the panel is not frozen
let shownAt = -Infinity;
let frozen = null; // its `records`, the `place` of the one on show, and any `trade` they are of
let clicks = 0;

byId("freeze").addEventListener("click", () => {
  clicks += 1;
  frozen = frozen ? null : { records: latest ? [latest] : [], place: 0 };
  shownAt = -Infinity;
  showAuction(group);
});
byId("next-lot").addEventListener("click", () => {
  frozen.place = (frozen.place + 1) % frozen.records.length;
  draw();
});

export function showAuction(newGroup) {
  if (group && group.self.id !== newGroup.self.id) latest = frozen = null; // another daemon's
  group = newGroup;
  if (!frozen && (!latest || !group.auction || performance.now() - shownAt >= HOLD_MS)) {
    latest = group.auction;
    shownAt = performance.now();
  }
  draw();
}

/** Freezes the panel on the auctions in which a trade was won. */
export async function explainTrade(trade) {
  const click = ++clicks;
  const found = await inquire(trade, group.self, byId("token").value.trim());
  if (click !== clicks) return;
  frozen = { ...found, place: 0 };
  draw();
  byId("auction").scrollIntoView({ block: "nearest" });
}

function draw() {
  const auction = frozen ? frozen.records[frozen.place] : latest;
  const lots = frozen?.records.length ?? 0;
  const old = !frozen && auction?.age_s > 10;
  const age = old && html("small", {}, `${auction.age_s.toFixed(0)} s ago`);
  show(byId("auction-title"), frozen ? "Frozen auction" : "Latest auction", age);
  show(byId("freeze"), frozen ? "Go live" : "Freeze");
  byId("next-lot").hidden = lots < 2;
  show(byId("next-lot"), lots > 1 && `Lot ${frozen.place + 1} of ${lots}`);
  const trade = frozen?.trade && html("p", { class: "quiet" }, describe(frozen.trade));
  show(byId("auction-body"), trade, auction ? bidsOf(auction) : absence());
}

function describe({ helper, viewer, size_bytes, price }) {
  const amount = ` ${fineCredits(price)} for ${fineBytes(size_bytes)}.`;
  return [named(viewer), " paid ", named(group.find(helper)), amount];
}

function absence() {
  if (frozen?.missing) return html("p", {}, MISSING[frozen.missing]);
  const { self } = group;
  const why = self.link === "up" ? " has not sold any link time yet." : " has no link to sell.";
  const privacy = " A device shows only the bids that it received.";
  return html("p", { class: "quiet" }, named(self), why, privacy);
}

function bidsOf(auction) {
  const { self, find } = group;
  const bids = auction.bids
    .map((bid) => ({ ...bid, device: find(bid.bidder), score: bid.price - bid.cost }))
    .sort((a, b) => b.won - a.won || b.weight * b.score - a.weight * a.score);
  const longest = Math.max(...bids.map((bid) => bid.weight * Math.max(bid.price, bid.cost))) || 1;
  const bars = frozen ? bids : bids.slice(0, MAX_BARS);
  const words = auction.rival_scores
    ? explainOwnBid(bids[0], auction, find(auction.auctioneer))
    : explain(bids, auction.k, self);
  return [
    html("p", { class: "verdict" }, words),
    html(
      "ul",
      { class: "bids" },
      bars.map((bid) => bar(bid, longest)),
    ),
    html(
      "p",
      { class: "keys" },
      key("score", "score"),
      key("cost", "cost"),
      key("damage", "score to beat"),
      bids.length > bars.length && html("span", {}, `${bids.length - bars.length} more`),
    ),
  ];
}

function explainOwnBid({ device, size_bytes, payment, cost, damage }, { rival_scores }, seller) {
  const rivals = rival_scores.length;
  const why = rivals ? `against ${counted(rivals, "unnamed rival")}` : "as the only bidder";
  const price = damage
    ? `the cost of ${fineCredits(cost)} plus ${fineCredits(damage)}, the score to beat`
    : "just the cost";
  return [
    [named(device), ` wins ${fineBytes(size_bytes)} from `, named(seller), ` ${why}. It pays `],
    [html("b", {}, fineCredits(payment)), ` credits, ${price}.`],
  ];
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
  const weight = isWeighted(bid) ? `, counts\u00a0${Math.ceil(bid.weight * 100)}%` : "";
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
