// The one sentence that says what the group is doing.

import { byId, html, show } from "./dom.js";
import { counted, listed, percent, rate, sum } from "./format.js";
import { savedBy } from "./group.js";
import { named } from "./marks.js";

const HOLD_MS = 4000; // long enough to read

const SIZES = [1, 0.92, 0.85, 0.78, 0.71, 0.64, 0.57, 0.5, 0.44]; // tried in turn, until a text fits

let shown = { situation: "", at: 0 };

export function showHeadline(group) {
  const [kind, ...words] = story(group);
  // Only figures and helpers are held. A change of any device's state is told at once.
  const states = group.devices.map((d) => [d.id, d.slot, d.cooperating, d.link, d.playback.state]);
  const situation = JSON.stringify([kind, states]);
  const apart = group.devices.every((device) => !device.cooperating);
  if (situation !== shown.situation || performance.now() - shown.at > HOLD_MS) {
    shown = { situation, at: performance.now() };
    show(byId("headline"), html("span", {}, apart && "Cooperation is off: ", words));
  }
  const { self, stage, devices } = group;
  const size = counted(devices.length, "device");
  show(
    byId("subject"),
    stage?.title ? `${stage.title} \u00b7 ${size}` : `${size}, seen from ${self.name}`,
  );
  const usual = apart
    ? "With cooperation off, each device has only its own link."
    : "Devices auction time on their mobile links, and one segment can use them all.";
  show(byId("caption"), html("span", {}, stage?.caption || usual));
  document.title = `${self.name} \u00b7 cmvsd`;
  fitHeadline();
}

/** The headline and the caption have fixed heights, so that the board under them never moves. */
export function fitHeadline() {
  for (const box of [byId("headline"), byId("caption")]) {
    const text = box.firstElementChild;
    for (const size of text ? SIZES : []) {
      box.style.setProperty("--fit", size);
      if (text.offsetHeight <= box.clientHeight + 1) break;
    }
  }
}

function story({ devices }) {
  const names = (some) => (some.length > 2 ? `${some.length} devices` : listed(some.map(named)));
  const verb = (some, one, many) => (some.length === 1 ? one : many);
  const thanks = (some) => {
    const helpers = [...new Set(some.flatMap((d) => d.helpers))].sort((a, b) => a.slot - b.slot);
    return [", thanks to ", helpers.length > 2 ? `${helpers.length} peers` : names(helpers)];
  };
  const inState = (state) => devices.filter((device) => device.playback.state === state);

  const stalled = inState("stalled");
  if (stalled.length)
    return ["stalled", names(stalled), verb(stalled, " has", " have"), " stalled"];

  const copying = inState("playing").flatMap((d) => (d.givers.length ? [d, ...d.givers] : []));
  const sharing = devices.filter((device) => copying.includes(device));
  if (sharing.length > 1) {
    const saved = percent(savedBy(sharing).share);
    return ["sharing", names(sharing), ` share what they watch, and save ${saved} of the data`];
  }

  const helped = inState("playing").filter((device) => device.helpers.length);
  const linkless = helped.filter((device) => device.link !== "up");
  if (linkless.length) {
    const plight = verb(linkless, " has no link, yet plays on", " have no link, yet play on");
    return ["linkless", names(linkless), plight, thanks(linkless)];
  }
  const lift = (device) => device.playback.bitrate_mbps - device.uplink.rate_mbps;
  const inUse = (link) => devices.some((d) => d.sources.some(({ helper }) => helper === link));
  const [lifted] = helped
    .filter((d) => inUse(d) && lift(d) > 0.1) // an unused link's rate is only a guess
    .sort((a, b) => lift(b) - lift(a));
  if (lifted) {
    const [video, link] = [lifted.playback.bitrate_mbps, lifted.uplink.rate_mbps].map(rate);
    return [
      "helped",
      named(lifted),
      ` plays ${video} Mbps on a ${link} Mbps link`,
      thanks([lifted]),
    ];
  }
  if (helped.length) {
    const pooled = rate(
      sum(
        devices.filter((d) => d.link === "up"),
        (d) => d.uplink.rate_mbps,
      ),
    );
    return [
      "helped",
      `${counted(devices.length, "device")} are pooling ${pooled} Mbps of mobile links`,
    ];
  }
  const playing = inState("playing");
  if (playing.length && playing.every((d) => !d.sources.length && !d.givers.length)) {
    return [
      "own",
      names(playing),
      verb(playing, " plays from its buffer", " play from their buffers"),
    ];
  }
  if (playing.length)
    return ["own", names(playing), verb(playing, " plays", " play"), " without help"];
  const starting = inState("starting");
  if (starting.length) return ["starting", names(starting), " will play once a segment arrives"];
  const failed = inState("failed");
  if (failed.length) return ["failed", names(failed), " could not play. The warnings say why."];
  return [
    "idle",
    inState("paused").length ? "Paused" : "Nothing is playing. Start a video under Controls.",
  ];
}
