// The token, kept in the browser's storage for this device's address.

import { read } from "./api.js";

const KEY = "cmvsd.remote.token.1";
const TOKEN = /^[!-~]{8,256}$/;

/** Returns whether the browser allowed it. */
function withStorage(act) {
  try {
    act(localStorage);
    return true;
  } catch {
    return false;
  }
}

export class Pairing {
  refused = false; // the device has turned a token down
  #offered = null;
  #unstored = null; // where a browser forbids storage, the pairing lasts as long as the page

  /** It is read afresh each time, since another tab may have paired or unpaired the phone. */
  get token() {
    let stored = null;
    withStorage((storage) => (stored = storage.getItem(KEY)));
    return this.#unstored ?? stored;
  }

  /** It replaces the kept one only once the device takes it, so a stray link unpairs nobody. */
  offer(token) {
    if (TOKEN.test(token)) this.#offered = token;
    else this.refused = true;
  }

  forget() {
    this.#unstored = this.#offered = null;
    this.refused = false;
    withStorage((storage) => storage.removeItem(KEY));
  }

  /** Only a caller that may change things is told the last videos. Null if there is no answer. */
  async readRecent() {
    const offered = this.#offered;
    const token = offered ?? this.token;
    const answer = await read("recent", token);
    if (!answer.status) return null;
    if (token) this.refused = answer.status === 401;
    if (!offered) return answer;
    if (this.#offered === offered) this.#offered = null;
    if (!answer.ok) return this.readRecent();
    const isStored = withStorage((storage) => storage.setItem(KEY, offered));
    this.#unstored = isStored ? null : offered;
    return answer;
  }
}
