// Keeps a video element and the device in step. It reports what the element does, and carries out
// the order in each answer. cmvsd/playback/browser/page.py is the other side.

const REPORT_MS = 500;
const PATIENCE_MS = 5000;
const MAX_FAILURES = 5; // with no picture between them
const EVENTS = ["play", "playing", "pause", "seeking", "seeked", "waiting", "ended", "error"];

export class Screen {
  /** "off", "showing", "elsewhere", "unable" (it has no HLS) or "failed". */
  state = "off";

  #video;
  #onChange;
  #name = crypto.getRandomValues(new Uint32Array(2)).join("-");
  #folder = null; // of the stream, relative to the page
  #insists = false;
  #order = { serial: 0, load: 0 };
  #pendingSeekS = null;
  #failures = 0;
  #volume = null;
  #track = null;
  #timer = 0;
  #isReporting = false;
  #isOutdated = false;

  constructor(video, onChange) {
    this.#video = video;
    this.#onChange = onChange;
    for (const name of EVENTS) video.addEventListener(name, () => this.#report());
    video.addEventListener("loadedmetadata", () => this.#seekIfReady());
    video.addEventListener("error", () => this.#onError());
    video.addEventListener("timeupdate", () => {
      if (this.#videoState() === "playing") this.#failures = 0;
    });
    addEventListener("pagehide", () => this.#leave("off"));
  }

  /** Plays the stream at this address, or nothing if that is null. */
  follow(url, hasEnded) {
    const folder = url && new URL(url).pathname.replace(/^.*\/(watch\/[^/]+\/).*$/, "$1");
    if (folder !== this.#folder) {
      this.#leave("off");
      this.#folder = folder;
    }
    if (!folder) return;
    if (!this.#video.canPlayType("application/vnd.apple.mpegurl")) this.state = "unable";
    else if (this.state === "off" && (!hasEnded || this.#insists)) this.state = "showing";
    this.#report();
  }

  /** Takes the video from any other viewer. Only within a tap does an iPhone then allow sound. */
  insist() {
    this.#insists = true;
    if (this.state === "showing") return;
    this.state = "off";
    this.#video.load();
  }

  #videoState() {
    const video = this.#video;
    if (video.error) return "failed";
    if (video.seeking || this.#pendingSeekS !== null) return "seeking";
    if (video.ended) return "ended";
    if (video.paused) return "paused";
    return video.readyState < video.HAVE_FUTURE_DATA ? "waiting" : "playing";
  }

  #body(state) {
    return JSON.stringify({
      page: this.#name,
      order: this.#order.serial,
      state,
      time_s: this.#pendingSeekS ?? this.#video.currentTime,
      insists: this.#insists,
    });
  }

  async #report() {
    if (this.state !== "showing") return;
    this.#isOutdated = this.#isReporting;
    if (this.#isReporting) return;
    clearTimeout(this.#timer);
    this.#isReporting = true;
    const folder = this.#folder;
    const answer = await post(`${folder}page`, this.#body(this.#videoState()));
    this.#isReporting = false;
    if (answer && this.state === "showing" && folder === this.#folder) this.#take(answer);
    this.#timer = setTimeout(() => this.#report(), this.#isOutdated ? 0 : REPORT_MS);
  }

  #take({ error, yours, order, volume_percent, cues }) {
    if (error) return this.#leave("off"); // the address has ended
    this.#insists = false;
    if (!yours) return this.#leave("elsewhere");
    if (volume_percent !== this.#volume) this.#video.volume = (this.#volume = volume_percent) / 100;
    if (order && order.serial !== this.#order.serial) this.#carryOut(order);
    this.#showCues(cues);
  }

  #carryOut(order) {
    const video = this.#video;
    const isNewLoad = order.load !== this.#order.load;
    this.#order = order;
    if (isNewLoad) {
      video.src = `${this.#folder}stream.m3u8?load=${order.load}`;
      this.#pendingSeekS = order.time_s || null;
    } else {
      this.#pendingSeekS = order.time_s ?? this.#pendingSeekS;
    }
    this.#seekIfReady();
    // A browser that will not play without a tap stays paused, and the device then pauses too.
    if (order.paused) video.pause();
    else video.play().catch(() => {});
    this.#isOutdated = true;
  }

  #seekIfReady() {
    if (this.#pendingSeekS === null || !this.#video.readyState) return;
    this.#video.currentTime = this.#pendingSeekS;
    this.#pendingSeekS = null;
  }

  /** A cue that stands is left alone, so that it does not flicker. */
  #showCues(cues) {
    if (!this.#track && !cues.length) return;
    if (!this.#track) {
      this.#track = this.#video.addTextTrack("subtitles", "Subtitles");
      this.#track.mode = "showing";
    }
    const missing = new Map(cues.map((cue) => [JSON.stringify(cue), cue]));
    for (const cue of [...(this.#track.cues ?? [])]) {
      if (!missing.delete(cue.id)) this.#track.removeCue(cue);
    }
    if (!this.#track.cues) return; // they are turned off in the video's own menu
    for (const [id, [start_s, end_s, text]] of missing) {
      const cue = new VTTCue(start_s, end_s, text.replaceAll("&", "&amp;").replaceAll("<", "&lt;"));
      cue.id = id;
      this.#track.addCue(cue);
    }
  }

  #onError() {
    this.#failures += 1;
    if (this.#failures >= MAX_FAILURES) this.#leave("failed");
  }

  #leave(state) {
    if (this.state === "showing") navigator.sendBeacon(`${this.#folder}page`, this.#body("gone"));
    this.state = state;
    this.#order = { serial: 0, load: 0 };
    this.#pendingSeekS = null;
    this.#failures = 0;
    this.#showCues([]);
    this.#video.removeAttribute("src");
    this.#video.load();
    if (document.fullscreenElement === this.#video) document.exitFullscreen();
    this.#onChange();
  }
}

/** Resolves to the answer, or to null if there is none. */
async function post(address, body) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), PATIENCE_MS);
  try {
    const response = await fetch(address, { method: "POST", body, signal: abort.signal });
    return response.ok || response.status === 404 ? await response.json() : null;
  } catch {
    return null;
  } finally {
    clearTimeout(timer);
  }
}
