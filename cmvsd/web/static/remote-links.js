// Finds the links in a text. Apps share them amid words and marks, and people leave out the scheme.

const SCHEME = /https?:\/\//i;
const BARE_HOST = /^([^\p{L}\d]*)(?=[\w-]+(\.[\w-]+)+(:\d+)?\/)/u;
// A link inside another's path or query, as an archive or a proxy has it, is no link of its own.
const NEXT_LINK = /[\n\r]|(?<![/=?&#])https?:\/\//i;
const QUOTES = ["‘’", "“”", "„“", "‚‘", "«»", "»«", "‹›", "「」", "『』", "【】", "（）", '""', "<>"];
const BRACKETS = { "(": ")", "[": "]", "{": "}" };
const EMPHASIS = "_~";
// A file's name may hold spaces and any mark, and only its extension tells where it ends.
const EXTENSIONS =
  "mpd|m3u8?|pls|mp[34]|m4[av]|mov|mkv|mka|webm|avi|flv|wmv|mpe?g|m2ts|ts|og[agv]|opus|aac|flac|wav";
const FILE = new RegExp(`^[^/]+//[^\\s/?#]+/[^?#]*?\\.(${EXTENSIONS})(?![\\w/%-]|\\.\\w)`, "i");
// These stand beside a link, and never in it: quotes, dashes, emoji, and CJK punctuation.
const OUTSIDE =
  /[\s<>"`«»\u2010-\u2027\u2039\u203a\u3001-\u3004\u3008-\u301f\uff01-\uff0f\uff1a-\uff20\p{Cf}\p{So}]|$/u;
const SENTENCE_END = ".,;:!?'*|";

/** Returns each link once, in order. A text with none is returned whole, for the daemon to judge. */
export function linksIn(shared) {
  const text = shared.trim();
  let rest = SCHEME.test(text) ? text : text.replace(BARE_HOST, "$1https://");
  const links = new Set();
  for (let start = rest.search(SCHEME); start >= 0; start = rest.search(SCHEME)) {
    const link = linkAtStart(rest.slice(start), rest[start - 1] ?? " ");
    links.add(link.replace(/\s/g, encodeURIComponent));
    rest = rest.slice(start + Math.max(link.length, 1));
  }
  if (links.size || !text) return [...links];
  return [text];
}

/** `opener` is the character before the link. */
function linkAtStart(text, opener) {
  const line = text[0] + text.slice(1).split(NEXT_LINK, 1)[0];
  const enclosed = upToLooseBracket(upToClosingQuote(line, opener));
  const file = FILE.exec(enclosed)?.[0] ?? "";
  const tail = enclosed.slice(file.length);
  if (file && !/^[?#;]/.test(tail)) return file;
  return withoutSentenceEnd(file + tail.slice(0, tail.search(OUTSIDE)), opener);
}

function upToClosingQuote(text, opener) {
  const quotes = QUOTES.find((pair) => pair[0] === opener);
  const end = quotes ? text.lastIndexOf(quotes[1]) : -1;
  return end < 0 ? text : text.slice(0, end);
}

/** A bracket that closes belongs to the link only if it was also opened there. */
function upToLooseBracket(text) {
  const awaited = [];
  for (const { 0: bracket, index } of text.matchAll(/[()[\]{}]/g)) {
    if (bracket in BRACKETS) awaited.push(BRACKETS[bracket]);
    else if (awaited.pop() !== bracket) return text.slice(0, index);
  }
  return text;
}

function withoutSentenceEnd(link, opener) {
  const endsInWildcard = link.endsWith("/*") && opener !== "*"; // as a signed link's may
  if (endsInWildcard) return link;
  let marks = SENTENCE_END + Object.keys(BRACKETS).join("");
  if (EMPHASIS.includes(opener)) marks += opener;
  let end = link.length;
  while (marks.includes(link[end - 1])) end -= 1;
  return link.slice(0, end);
}
