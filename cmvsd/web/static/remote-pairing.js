// The token, kept in the browser's storage for this device's address.

import { read } from "./api.js";

const KEY = "cmvsd.remote.token.1";
const TOKEN = /^[!-~]{8,256}$/;

/** Where a browser forbids storage, the pairing lasts as long as the page. */
function withStorage(act) {
  try {
    return act(localStorage);
  } catch {
    return null;
  }
}

export class Pairing {
  token = null;
  refused = false; // the device has turned a token down
  #offered = null;

  /** It replaces the kept one only once the device takes it, so a stray link unpairs nobody. */
  offer(token) {
    if (TOKEN.test(token)) this.#offered = token;
    else this.refused = true;
  }

  forget() {
    this.token = this.#offered = null;
    this.refused = false;
    withStorage((storage) => storage.removeItem(KEY));
  }

  /** Only a caller that may change things is told the last videos. Null if there is no answer. */
  async readRecent() {
    const offered = this.#offered;
    // Another tab may have been paired since.
    this.token = withStorage((storage) => storage.getItem(KEY)) ?? this.token;
    const token = offered ?? this.token;
    const answer = await read("recent", token);
    if (!answer.status) return null;
    if (token) this.refused = answer.status === 401;
    if (!offered) return answer;
    if (this.#offered === offered) this.#offered = null;
    if (!answer.ok) return this.readRecent();
    this.token = offered;
    withStorage((storage) => storage.setItem(KEY, offered));
    return answer;
  }
}
