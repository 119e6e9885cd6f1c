// Builds elements. Text only ever becomes text nodes, so an arm's id can never be markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** html("td.number", "12") is <td class="number">12</td>. A child that is null or false is left out. */
export function html(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  return filled(document.createElement(tag), classes.length ? { class: classes.join(" ") } : {}, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A user's text, which cannot reorder its neighbours, and is cut short if it is long. */
export function name(text) {
  return filled(html("bdi.name", text), { title: text }, []);
}

/** Replace an element's content. If nothing has changed, it is left alone, with any selection in it. */
export function show(element, ...children) {
  const fresh = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const old = element.childNodes;
  if (fresh.length !== old.length || fresh.some((node, i) => !node.isEqualNode(old[i]))) {
    element.replaceChildren(...fresh);
  }
}

export const empty = (...text) => html("p.empty", text);

/** Each column is [heading, classes, a function from a row to its cell's content]. */
export function table(columns, rows) {
  const kept = columns.filter(Boolean);
  const headings = kept.map(([heading, classes]) => html(`th${classes}`, heading));
  const cells = (row) => kept.map(([, classes, content]) => html(`td${classes}`, content(row)));
  return html("table", html("thead", html("tr", headings)), html("tbody", rows.map((row) => html("tr", cells(row)))));
}

/** Offer these texts in a <select>. It is left alone if it has them, as it may be open. */
export function offer(select, texts) {
  const held = [...select.options].map((option) => option.value);
  if (JSON.stringify(held) === JSON.stringify(texts)) return;
  select.replaceChildren(...texts.map((text) => new Option(text, text)));
}
