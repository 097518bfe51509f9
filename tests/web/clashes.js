// Returns a sentence for each text that overlaps another, or is cut off with no ellipsis.
const texts = [];
const clashes = [];
const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
while (walker.nextNode()) {
  const node = walker.currentNode;
  const words = node.data.trim();
  if (!words || !node.parentElement.checkVisibility() || node.parentElement.closest("footer"))
    continue;
  const range = document.createRange();
  range.selectNodeContents(node);
  for (const line of range.getClientRects()) {
    const leading = line.height * 0.2;
    let box = [line.left, line.top + leading, line.right, line.bottom - leading];
    let meant = false; // it has an ellipsis, it scrolls, or its list drops what does not fit
    for (let outer = node.parentElement; outer; outer = outer.parentElement) {
      const style = getComputedStyle(outer);
      if (style.overflowX === "visible" && !outer.matches("html, .panel")) continue;
      meant ||= style.textOverflow === "ellipsis" && style.display !== "flex";
      meant ||= style.overflowY === "auto";
      meant ||= outer.matches("#trades ul");
      const { left, top, right, bottom } = outer.getBoundingClientRect();
      const seen = [left, top, right, bottom].map((edge, i) =>
        (i < 2 ? Math.max : Math.min)(edge, box[i]),
      );
      if (!meant && seen.some((edge, i) => Math.abs(edge - box[i]) > 1))
        clashes.push(`"${words}" is cut off`);
      box = seen;
    }
    for (const other of texts.filter((text) => text.node !== node)) {
      const shared = (i) => Math.min(box[i + 2], other.box[i + 2]) - Math.max(box[i], other.box[i]);
      if (shared(0) > 1 && shared(1) > 1) clashes.push(`"${words}" overlaps "${other.words}"`);
    }
    texts.push({ node, words, box });
  }
}
return clashes;
