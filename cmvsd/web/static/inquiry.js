// Finds out why a trade happened, from the records of the page's own device.

import { read } from "./api.js";

/**
 * Resolves to the trade with its `records`, the latest last: whole auctions if this device sold,
 * and its own bids if it bought. If there are none, `missing` says why.
 */
export async function inquire(trade, self, token) {
  const lacking = (missing) => ({ trade, records: [], missing });
  if (trade.shared) return lacking("copy");
  const sold = trade.helper === self.id;
  if (!sold && trade.viewer.id !== self.id) return lacking("private");
  const { ok, body } = await read("auctions", token);
  if (!ok) return lacking("unanswered");
  const records = (sold ? body.auctions : body.bids).filter(
    (each) => each.auctioneer === trade.helper && trade.auctions?.includes(each.auction),
  );
  if (!records.length) return lacking("forgotten");
  return { trade, records: sold ? records : records.map(asAuction) };
}

/** A winner is told its rivals' scores, in its own scale, and not their names or bids. */
const asAuction = (bid) => ({ ...bid, bids: [{ ...bid, weight: 1 }] });
