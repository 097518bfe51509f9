// What the page's own address brings: the token from a QR code, or links that were shared.

import { linksIn } from "./remote-links.js";

const MAX_SHARED_CHARACTERS = 8192;

/** Both are then taken out of the address bar, so that neither is bookmarked or passed on. */
export function takeFromAddress() {
  const { search, hash, pathname } = location;
  history.replaceState(null, "", pathname);
  // A shortcut that does not escape the link leaves the link's own & and # in the address.
  const unescaped = /^\?url=(https?:\/\/.*)/i.exec(search + hash)?.[1];
  const query = new URLSearchParams(search);
  const shared = unescaped ?? (query.get("url") || query.get("text") || "");
  return {
    token: unescaped ? null : new URLSearchParams(hash.slice(1)).get("token"),
    links: linksIn(shared.slice(0, MAX_SHARED_CHARACTERS)),
  };
}
