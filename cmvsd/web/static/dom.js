// Builds elements. A string always becomes a text node, so a peer's name can never be markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value !== false) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child);

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** The daemon's sentences quote commands and keys in backticks. */
export const withCode = (message) =>
  message.split("`").map((piece, i) => (i % 2 ? html("code", {}, piece) : piece));

/** Replaces an element's content only if it differs, so that a selection in it survives. */
export function show(element, ...children) {
  const draft = element.cloneNode();
  draft.append(...present(children));
  if (!draft.isEqualNode(element)) element.replaceChildren(...draft.childNodes);
}

/** Keeps one lasting child for each item, so that focus and transitions survive an update. */
export function syncChildren(parent, items, create, update) {
  const stale = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const children = items.map((item) => {
    const child = stale.get(item.id) ?? create(item);
    child.dataset.key = item.id;
    stale.delete(item.id);
    return child;
  });
  for (const child of stale.values()) child.remove();
  children.forEach((child, index) => {
    if (parent.children[index] !== child)
      parent.insertBefore(child, parent.children[index] ?? null);
    update(child, items[index]);
  });
}
