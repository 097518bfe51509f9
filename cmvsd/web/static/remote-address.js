// What the page's own address brings: the token from a QR code, or a link that was shared.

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
    link: linkIn(shared.slice(0, MAX_SHARED_CHARACTERS)),
  };
}

/** Apps share a link amid words, and people leave out its scheme. The daemon judges the rest. */
export function linkIn(shared) {
  const text = shared.trim();
  if (/^[a-z][a-z\d+.-]*:\/\/\S*$/i.test(text)) return text;
  if (/^[\w-]+(\.[\w-]+)+\/\S*$/.test(text)) return `https://${text}`;
  const found = /https?:\/\/\S+/i.exec(text)?.[0];
  const sentenceEnd = found?.includes("(") ? /[.,;:!?"'\u201d>]+$/ : /[.,;:!?"'\u201d>)]+$/;
  return found?.replace(sentenceEnd, "") ?? text;
}
