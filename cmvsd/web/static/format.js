// Numbers and lists as a person would say them.

export const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

export const mean = (items, value) => (items.length ? sum(items, value) / items.length : 0);

export const rate = (mbps) => mbps.toFixed(mbps < 99.95 ? 1 : 0);

export const seconds = (s) => `${s.toFixed(s > 0 && s < 9.95 ? 1 : 0)} s`;

export const percent = (share) => `${(100 * share).toFixed(0)}%`;

/** "2:05", or "1:02:05". */
export function clock(s) {
  const two = (count) => String(Math.floor(count) % 60).padStart(2, "0");
  if (s < 3600) return `${Math.floor(s / 60)}:${two(s)}`;
  return `${Math.floor(s / 3600)}:${two(s / 60)}:${two(s)}`;
}

export function bytes(count) {
  if (count >= 1e9) return `${(count / 1e9).toFixed(1)} GB`;
  return `${(count / 1e6).toFixed(count >= 5e4 && count < 9.95e6 ? 1 : 0)} MB`;
}

/** For a lot or a share of a segment, which is often far under a megabyte. */
export const fineBytes = (count) =>
  count < 999_500 ? `${(count / 1e3).toFixed(0)} kB` : bytes(count);

export function credits(amount, most = 3) {
  const size = Math.abs(amount);
  const decimals = size < 10 ? 3 : size < 1000 ? 2 : 0;
  return (amount < 0 ? "\u2212" : "") + size.toFixed(Math.min(most, decimals));
}

/** For the price of a lot, which three decimals may round to nothing. */
export const fineCredits = (amount) =>
  amount > 0 && amount < 0.00995 ? amount.toFixed(4) : credits(amount);

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** "a", "a and b", "a, b and c", or "a, b and 4 others"; the items may be elements. */
export function listed(items, most = 3) {
  const shown =
    items.length > most
      ? [...items.slice(0, most - 1), counted(items.length - most + 1, "other")]
      : items;
  return shown.map((item, i) => [i === 0 ? "" : i === shown.length - 1 ? " and " : ", ", item]);
}
