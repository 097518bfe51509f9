// A menu whose choices come from the device.

import { html, show, syncChildren } from "./dom.js";
import { Knob } from "./remote-knob.js";

export class Menu {
  #select;
  #knob;

  /** `send(value)` tells the device. A value may be anything that JSON can hold. */
  constructor(select, send) {
    this.#select = select;
    this.#knob = new Knob(select, { send: (value) => send(JSON.parse(value)) });
  }

  /** Offers `values` and the chosen one, each under `nameOf(value)`. */
  show(values, chosen, nameOf, askedAt) {
    const items = [...new Set([...values, chosen])].map((value) => ({
      id: JSON.stringify(value),
      value,
    }));
    syncChildren(
      this.#select,
      items,
      ({ id }) => html("option", { value: id }),
      (option, { value }) => {
        option.disabled = !values.includes(value);
        show(option, nameOf(value));
      },
    );
    this.#select.parentElement.hidden = items.length < 2;
    this.#knob.follow(JSON.stringify(chosen), askedAt);
  }
}
