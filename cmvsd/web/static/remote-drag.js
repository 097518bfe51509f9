// Tells a drag or a tap on a slider from a scroll that only begins on it.
//
// A browser's own slider jumps as soon as a finger lands. So the slider takes no pointer events,
// and the track around it waits until the finger has shown which way it goes.

const SLOP_PX = 8; // a finger that taps wanders this far

/** Calls `move(value)` for each place of the thumb, and then `release()` or `cancel()`. */
export function followDrags(slider, { move, release, cancel }) {
  const track = slider.parentElement;
  let gesture = "none"; // or "undecided", or "drag"
  let start = null;

  function moveTo({ clientX }) {
    const { left, width } = slider.getBoundingClientRect();
    const thumbPx = parseFloat(getComputedStyle(slider).fontSize); // the thumb is 1em wide
    move(((clientX - left - thumbPx / 2) / (width - thumbPx)) * slider.max);
  }

  track.addEventListener("pointerdown", (event) => {
    if (slider.matches(":disabled") || !event.isPrimary || event.button !== 0) return;
    [gesture, start] = ["undecided", event];
    track.setPointerCapture(event.pointerId);
  });
  track.addEventListener("pointermove", (event) => {
    if (event.pointerId !== start?.pointerId) return;
    const acrossPx = Math.abs(event.clientX - start.clientX);
    const downPx = Math.abs(event.clientY - start.clientY);
    if (gesture === "undecided" && Math.max(acrossPx, downPx) > SLOP_PX)
      gesture = acrossPx > downPx ? "drag" : "none";
    if (gesture === "drag") moveTo(event);
  });
  track.addEventListener("pointerup", (event) => {
    if (event.pointerId !== start?.pointerId) return;
    if (gesture === "drag") {
      gesture = "none";
      release();
    }
    start = null;
  });
  track.addEventListener("pointercancel", () => {
    [gesture, start] = ["none", null];
    cancel();
  });
  // A finger that only stops a moving page makes no click.
  track.addEventListener("click", (event) => {
    if (gesture !== "undecided") return;
    gesture = "none";
    moveTo(event);
    release();
    slider.focus({ preventScroll: true, focusVisible: false });
  });
}
