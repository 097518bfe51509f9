// Every device's warnings, each with its remedy. One that several devices share is said once.

import { byId, html, show, withCode } from "./dom.js";
import { listed } from "./format.js";
import { named } from "./marks.js";

export function showWarnings({ devices }) {
  const sufferers = new Map();
  for (const device of devices) {
    for (const message of [device.playback.error, ...device.warnings.map((w) => w.message)]) {
      if (message) sufferers.set(message, [...(sufferers.get(message) ?? []), device]);
    }
  }
  const items = [...sufferers].map(([message, some]) =>
    html("li", {}, listed(some.map(named)), ": ", withCode(message)),
  );
  byId("warnings").hidden = !items.length;
  show(byId("warnings"), html("h2", {}, "\u26a0\ufe0e Warnings"), html("ul", {}, items));
}
