// The menus for the sound's language, the subtitles and the picture's quality.

import { byId } from "./dom.js";
import { Menu } from "./remote-menu.js";

const MISSING = "?"; // no language's code

let audio, subtitles, quality;

export function setUpTracks(send) {
  audio = new Menu(byId("audio"), (language) => send("audio", { language }));
  subtitles = new Menu(byId("subtitles"), (language) => send("subtitles", { language }));
  quality = new Menu(byId("quality"), (height) => send("quality", { height }));
}

/** A menu is shown only if it offers a choice. */
export function showTracks({ playback, warnings }, open, askedAt) {
  const languages = open ? playback.audio_languages ?? [] : [];
  const heard = languages.length > 1 ? playback.audio : (languages[0] ?? null);
  audio.show(languages, heard, (code) => languageName(code ?? "und"), askedAt);

  const isMissing = warnings.some(({ code }) => code === "subtitles-missing");
  const shown = isMissing ? MISSING : playback.subtitles;
  subtitles.show([null, ...playback.subtitle_languages], shown, subtitlesName, askedAt);

  const heights = open && playback.heights?.length > 1 ? playback.heights : [];
  const tallestFirst = [...heights].sort((one, other) => other - one);
  quality.show([null, ...tallestFirst], playback.quality ?? null, qualityName, askedAt);

  byId("menus").hidden = [...byId("menus").children].every((row) => row.hidden);
}

const qualityName = (height) => (height === null ? "Auto" : `Up to ${height}p`);

function subtitlesName(code) {
  if (code === null) return "Off";
  return code === MISSING ? "Not on offer" : languageName(code);
}

function languageName(code) {
  if (code === "und") return "Unnamed language";
  try {
    return new Intl.DisplayNames("en", { type: "language" }).of(code);
  } catch {
    return code; // a video may name its languages as it likes
  }
}
