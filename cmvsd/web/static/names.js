// Long names that start alike, shortened so that what tells them apart is never what is cut off.

const ROOM = 10; // characters that every place on the page can show
const WORD = 6; // a word that differs is kept whole, if it begins this near to the difference
const LEAD_IN = 2; // characters kept before a difference in the middle of a long word
const HINT = 3; // characters kept of a shared run, where the ends alone would be the same

/** Returns a label for each name, such as "…front" for "raspberrypi-lecture-hall-front". */
export function labelsOf(names) {
  const spelt = names.map((name) => [...name]);
  const bare = spelt.map((name) => shortened(name, spelt, 0));
  const starts = new Set(bare.map((label) => label.slice(0, ROOM)));
  if (starts.size === new Set(names).size) return bare;
  return spelt.map((name) => shortened(name, spelt, HINT));
}

/** Cuts each long run that the name shares with another down to its first `kept` characters. */
function shortened(name, names, kept) {
  const forks = names.map((other) => forkOf(name, other)).filter((fork) => fork !== null);
  if (name.length <= ROOM || forks.every((fork) => fork < WORD)) return name.join("");
  let label = "";
  let from = 0;
  for (const fork of new Set(forks.sort((a, b) => a - b))) {
    const to = Math.max(from, startOfWord(name, fork));
    const run = name.slice(from, to);
    label += run.length > HINT + 1 ? `${run.slice(0, kept).join("")}\u2026` : run.join("");
    from = to;
  }
  return (label + name.slice(from).join("")).replace(/\u2026+/g, "\u2026");
}

/** Returns the place at which two names first differ, or null if they never do. */
function forkOf(name, other) {
  const fork = name.findIndex((character, place) => character !== other[place]);
  if (fork >= 0) return fork;
  return other.length > name.length ? name.length : null;
}

/** Returns where to begin, so that the word at this place is whole, and any before it that fit. */
function startOfWord(name, place) {
  const starts = [...Array(place + 1).keys()].filter((at) => /[\s._-]/.test(name[at - 1] ?? ""));
  const fitting = starts.find((start) => name.length - start <= ROOM - 2);
  return fitting ?? starts.findLast((start) => start > place - WORD) ?? place - LEAD_IN;
}
