// The presenter's controls. All are native buttons and forms, so they work by keyboard.

import { post } from "./api.js";
import { byId, show } from "./dom.js";
import { counted } from "./format.js";
import { chooseTarget, chosen, showTarget } from "./target.js";

const DONE = "Done.";
const DONE_MS = 2000;
const OUTCOME_MS = 8000; // for any other outcome, which takes longer to read

let group = null;
let commandsSent = 0;
let outcomeTimer = 0;
let refresh = () => {};

export function setUpControls(onChange) {
  refresh = onChange;
  const onClick = (id, act) => byId(id).addEventListener("click", act);
  const onSubmit = (id, act) =>
    byId(id).addEventListener("submit", (event) => {
      event.preventDefault();
      act(event.target);
    });
  const watching = () => chosen((device) => device.watching);
  const stoppable = () => chosen((device) => device.playback.state !== "idle");
  const linked = () => chosen((device) => device.link !== "none");

  onSubmit("device-form", () => {});
  onSubmit("play-form", () => send(chosen(), "play", videoFor));
  for (const name of ["pause", "resume"]) onClick(name, () => send(watching(), name));
  onClick("stop", () => send(stoppable(), "stop"));
  onSubmit("seek-form", () =>
    send(watching(), "seek", { position_s: byId("position").valueAsNumber }),
  );
  onSubmit("link-form", () => send(linked(), "link", { limit_mbps: byId("cap").valueAsNumber }));
  onClick("cut", () => send(linked(), "link", { limit_mbps: 0 }));
  onClick("restore", () => send(linked(), "link", { limit_mbps: null }));
  onSubmit("tune-form", async (form) => {
    const filled = [...new FormData(form)].filter(([, value]) => value !== "");
    if (!filled.length) return report("Type a new value first.", true);
    const values = Object.fromEntries(filled.map(([name, value]) => [name, Number(value)]));
    if (await send(chosen(), "tune", values)) form.reset();
  });
  onClick("cooperation", () => {
    const consenting = group.devices.filter((device) => device.controllable);
    send(consenting, "tune", { cooperating: !consenting.some((device) => device.cooperating) });
  });
  onClick("show-controls", () => openControls(byId("controls").hidden));
  onClick("hide-controls", () => openControls(false));
  byId("target").addEventListener("change", chooseTarget);
  document.addEventListener("keydown", ({ key }) => {
    if (key === "Escape" && !byId("controls").hidden) openControls(false);
  });
}

export function showControls(latest) {
  offerVideo(offeredIn(group), offeredIn(latest));
  group = latest;
  showTarget(group);
  byId("token-field").hidden = group.access !== "token";
  showCooperation(group.devices);
}

const offeredIn = (some) => some?.stage?.video_url ?? "";

/** A demo's address takes the place of the last one, but never of what the presenter has typed. */
function offerVideo(before, now) {
  const field = byId("url");
  if (now !== before && ["", before].includes(field.value)) field.value = now;
}

/** The address that a demo offers stands for each device's own clip, in that device's colour. */
function videoFor(device) {
  const url = byId("url").value;
  if (url !== offeredIn(group)) return { url };
  return { url: group.stage.cast.find(({ name }) => name === device.name)?.video_url || url };
}

function showCooperation(devices) {
  const off = devices.filter((device) => device.cooperating === false);
  let [checked, word] = ["mixed", "mixed"];
  if (off.length === 0) [checked, word] = ["true", "on"];
  if (off.length === devices.length) [checked, word] = ["false", "off"];
  const button = byId("cooperation");
  button.setAttribute("aria-checked", checked);
  button.title = checked === "mixed" ? `Off on ${off.map(({ name }) => name).join(", ")}` : "";
  show(button.lastChild, word);
}

/** What is in the token's field, if that could be a token. */
export const typedToken = () => byId("token").value.trim().match(/^[!-~]+$/)?.[0];

export const setLink = (id, limit) => send([group.find(id)], "link", { limit_mbps: limit });

function openControls(open) {
  byId("controls").hidden = !open;
  byId("show-controls").setAttribute("aria-expanded", open);
  byId(open ? "target" : "show-controls").focus();
}

/** `values` are the arguments, or a function that gives them for a device. */
async function send(devices, name, values = {}) {
  const token = typedToken();
  if (!devices.length) return report("No device can do that now.", true);
  if (group.access === "token" && !token) {
    openControls(true);
    byId("token").focus();
    return report("Type this device's api.token first.", true);
  }
  const turn = ++commandsSent;
  report("Sending\u2026", false, false);
  const outcomes = await Promise.all(
    devices.map(async (device) => {
      const own = typeof values === "function" ? values(device) : values;
      return { device, ...(await post(name, { ...own, device: device.id }, token)) };
    }),
  );
  refresh();
  const [refused, ...others] = outcomes.filter(({ ok }) => !ok);
  if (refused) {
    const more = others.length ? ` It also failed on ${counted(others.length, "other")}.` : "";
    return report(`${refused.device.name}: ${refused.body.error}${more}`, true);
  }
  if (turn !== commandsSent) return true; // its success would pass for a later command's
  const opening = outcomes.filter(({ body }) => body.opening).map(({ device }) => device.name);
  if (opening.length) return report(`The video is still opening on ${opening.join(", ")}.`, false);
  return report(DONE, false);
}

function report(text, failed, final = true) {
  const outcome = byId("outcome");
  outcome.textContent = text;
  outcome.className = failed ? "failed" : "";
  clearTimeout(outcomeTimer);
  const shownMs = text === DONE ? DONE_MS : OUTCOME_MS;
  if (final) outcomeTimer = setTimeout(() => outcome.replaceChildren(), shownMs);
  return !failed;
}
