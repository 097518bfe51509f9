// A slider or a menu that both the user and the device move. The user has the right of way.

import { followDrags } from "./remote-drag.js";

export class Knob {
  #input;
  #send;
  #describe;
  #held = false;
  #sending = false;
  #wanted = null;
  #settledAt = 0;

  /** `send(value)` tells the device, and `describe(value)` writes what stands beside the knob. */
  constructor(input, { send, describe = () => {}, whileDragging = false }) {
    this.#input = input;
    this.#send = send;
    this.#describe = describe;
    input.addEventListener("input", () => this.#draw());
    input.addEventListener(whileDragging ? "input" : "change", () => this.#tell());
    if (input.type !== "range") return;
    followDrags(input, {
      move: (value) => {
        this.#held = true;
        input.value = value;
        this.#draw();
        if (whileDragging) this.#tell();
      },
      release: () => {
        this.#held = false;
        this.#tell();
      },
      cancel: () => (this.#held = false),
    });
  }

  /** Follows the device, unless that was asked before it had the user's last word. */
  follow(value, askedAt) {
    if (this.#input.matches(":disabled")) this.#held = false;
    if (this.#held || this.#sending || askedAt < this.#settledAt) return;
    if (this.#input.value !== String(value)) this.#input.value = value;
    this.#draw();
  }

  /** A slider keeps its value within its own bounds. */
  nudge(step) {
    this.#input.valueAsNumber += step;
    this.#draw();
    this.#tell();
  }

  #draw() {
    const { value, max, style } = this.#input;
    style.setProperty("--share", value / max || 0);
    this.#describe(value);
  }

  /** One request at a time, so that they arrive in order. Of those that wait, the last is sent. */
  async #tell() {
    this.#wanted = this.#input.value;
    if (this.#sending) return;
    this.#sending = true;
    while (this.#wanted !== null) {
      const value = this.#wanted;
      this.#wanted = null;
      await this.#send(value);
    }
    this.#sending = false;
    this.#settledAt = performance.now();
  }
}
