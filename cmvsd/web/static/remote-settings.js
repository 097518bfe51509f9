// The few settings that suit a phone. The device writes each change to its config file.

import { byId, html } from "./dom.js";
import { bytes } from "./format.js";
import { Menu } from "./remote-menu.js";

const BYTES_AN_HOUR_PER_MBPS = 3600 * 125_000;

// A value of null stands for a key that is not set.
const SETTINGS = [
  {
    key: "viewer.max_bitrate_mbps",
    label: "Save data",
    help: "Limits the picture's bitrate, where a video has several.",
    values: [null, 5, 3, 1.5, 0.8, 0.4],
    nameOf: (mbps) => (mbps === null ? "Off" : `${bytes(mbps * BYTES_AN_HOUR_PER_MBPS)} an hour`),
  },
  {
    key: "sharing.enabled",
    label: "Help others",
    help: "Lends this device's mobile data to its group.",
    values: [true, false],
    nameOf: (enabled) => (enabled ? "On" : "Off"),
  },
  {
    key: "sharing.monthly_cap_mb",
    label: "Lend at most",
    values: [500, 1000, 2000, 5000, 10_000, 20_000, "unlimited"],
    nameOf: (mb) => (typeof mb === "number" ? `${bytes(mb * 1e6)} a month` : "No limit"),
  },
];

const menus = new Map();

export function setUpSettings(send) {
  for (const { key, label, help } of SETTINGS) {
    const id = key.replace(/[._]/g, "-");
    const select = html("select", { id, "aria-describedby": help ? `${id}-help` : false });
    const row = html("div", { class: "ends" }, html("label", { for: id }, label), select);
    if (help) row.append(html("p", { id: `${id}-help`, class: "quiet" }, help));
    byId("setting-menus").append(row);
    const change = (value) =>
      value === null
        ? send("config/unset", { key }, { anchor: byId("settings") })
        : send("config/set", { key, value }, { anchor: byId("settings") });
    menus.set(key, new Menu(select, change));
  }
}

/** `config` is null for a phone that may change nothing. It was asked for at `askedAt`. */
export function showSettings(config, usable, askedAt) {
  byId("settings").hidden = !config;
  byId("setting-menus").disabled = !usable;
  if (!config) return;
  for (const { key, values, nameOf } of SETTINGS) {
    const [section, name] = key.split(".");
    menus.get(key).show(values, config[section][name], nameOf, askedAt);
  }
}
