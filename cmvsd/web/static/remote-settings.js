// The few settings that suit a phone. The device writes each change to its config file.

import { byId, html } from "./dom.js";
import { bytes } from "./format.js";
import { Menu } from "./remote-menu.js";

const BYTES_AN_HOUR_PER_MBPS = 3600 * 125_000;

const onOrOff = (isOn) => (isOn ? "On" : "Off");

// A value of null stands for a key that is not set.
const SETTINGS = [
  {
    key: "viewer.max_bitrate_mbps",
    label: "Save data",
    help: "Limits the picture's quality, where a video has a lower one.",
    values: [null, 5, 3, 1.5, 0.8, 0.4],
    nameOf: (mbps) => (mbps === null ? "Off" : `${bytes(mbps * BYTES_AN_HOUR_PER_MBPS)} an hour`),
  },
  {
    key: "group.cooperate",
    label: "Cooperate",
    help: "Gives help to the devices nearby, and takes it.",
    values: [true, false],
    nameOf: onOrOff,
  },
  {
    key: "player.show_helper",
    label: "Name helpers",
    help: "Says in a corner of the picture who brought it.",
    values: [true, false],
    nameOf: onOrOff,
  },
  {
    key: "viewer.subtitle_delay_s",
    label: "Subtitle timing",
    values: [-5, -3, -2, -1, -0.5, 0, 0.5, 1, 2, 3, 5],
    nameOf(delay_s) {
      if (delay_s === 0) return "Unchanged";
      return `${Math.abs(delay_s)} s ${delay_s < 0 ? "earlier" : "later"}`;
    },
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
