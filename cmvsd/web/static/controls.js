// The presenter's controls. All are native buttons and forms, so they work by keyboard.

import { command } from "./api.js";
import { byId, html, show, syncChildren } from "./dom.js";

const EVERY_DEVICE = "*";
const OUTCOME_MS = 8000;

let group = null;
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
  const watching = () => chosen().filter((device) => device.watching || chosen().length === 1);
  const linked = () => chosen().filter((device) => device.link !== "none" || chosen().length === 1);

  onSubmit("device-form", () => {});
  onSubmit("play-form", () => send(chosen(), "play", { url: byId("url").value }));
  for (const name of ["pause", "resume", "stop"]) onClick(name, () => send(watching(), name));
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
  onClick("cooperation", () => send(consenting(), "tune", { cooperating: !cooperating() }));
  onClick("show-controls", () => openControls(byId("controls").hidden));
  onClick("hide-controls", () => openControls(false));
  byId("target").addEventListener("change", () => refresh());
  byId("controls").addEventListener(
    "keydown",
    ({ key }) => key === "Escape" && openControls(false),
  );
}

export function showControls(latest) {
  const offered = latest.stage?.video_url;
  if (offered && offered !== group?.stage?.video_url && !byId("url").value)
    byId("url").value = offered;
  group = latest;
  const options = group.rows.map(({ id, name, controllable, away }) => ({
    id,
    text:
      name + (away ? " (out of range)" : controllable ? "" : " (needs api.allow_remote_control)"),
  }));
  if (options.length > 1) options.push({ id: EVERY_DEVICE, text: "Every device" });
  syncChildren(
    byId("target"),
    options,
    ({ id }) => html("option", { value: id }),
    (option, { text }) => show(option, text),
  );
  byId("token-field").hidden = group.access !== "token";
  byId("cooperation").setAttribute("aria-checked", cooperating());
  show(byId("cooperation").lastChild, cooperating() ? "on" : "off");
  const own = byId("target").value === group.self.id;
  for (const input of byId("tune-form").querySelectorAll("input")) {
    input.placeholder = own ? group.tuning[input.name] : "private";
  }
}

/** What is in the token's field, if that could be a token. */
export const typedToken = () => byId("token").value.trim().match(/^[!-~]+$/)?.[0];

export const setLink = (id, limit) => send([group.find(id)], "link", { limit_mbps: limit });

const consenting = () => group?.devices.filter((device) => device.controllable) ?? [];

const cooperating = () => consenting().some((device) => device.cooperating);

function chosen() {
  const { value } = byId("target");
  return value === EVERY_DEVICE || !group ? consenting() : [group.find(value)];
}

function openControls(open) {
  byId("controls").hidden = !open;
  byId("show-controls").setAttribute("aria-expanded", open);
  byId(open ? "target" : "show-controls").focus();
}

async function send(devices, name, values = {}) {
  const token = typedToken();
  if (!devices.length) return report("No device can do that now.", true);
  if (group.access === "token" && !token) {
    openControls(true);
    byId("token").focus();
    return report("Type this device's api.token first.", true);
  }
  report("Sending\u2026", false);
  const refusals = await Promise.all(
    devices.map(async (device) => {
      const refusal = await command(name, { ...values, device: device.id }, token);
      return refusal && `${device.name}: ${refusal}`;
    }),
  );
  refresh();
  const refusal = refusals.find((text) => text);
  return report(refusal ?? "Done.", Boolean(refusal));
}

function report(text, failed) {
  const outcome = byId("outcome");
  outcome.textContent = text;
  outcome.className = failed ? "failed" : "";
  clearTimeout(outcomeTimer);
  outcomeTimer = setTimeout(() => outcome.replaceChildren(), failed ? OUTCOME_MS : OUTCOME_MS / 4);
  return !failed;
}
