// The choice of light or dark, which this browser keeps for the next visit.

import { byId } from "./dom.js";

const KEY = "cmvsd-theme-1";
const root = document.documentElement;

export function setUpTheme() {
  withStorage((storage) => {
    const kept = storage.getItem(KEY);
    if (kept === "light" || kept === "dark") root.dataset.theme = kept;
  });
  byId("theme").addEventListener("click", () => {
    const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
    root.dataset.theme = (root.dataset.theme ?? system) === "dark" ? "light" : "dark";
    withStorage((storage) => storage.setItem(KEY, root.dataset.theme));
  });
}

function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    // The browser is set to keep no site's data, so the choice lasts until a reload.
  }
}
