// Makes the elements of boxes and notices, out of the reach of the page's names and styles.

const HTML = "http://www.w3.org/1999/xhtml";
const SVG = "http://www.w3.org/2000/svg";
const STYLE = new CSSStyleSheet();
STYLE.replaceSync(await (await fetch(new URL("/.applets/box.css", location.origin))).text());

const create = (namespace, tag) => Document.prototype.createElementNS.call(document, namespace, tag);

export function make(tag, className = "", ...children) {
  const element = create(HTML, tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function draw(tag, attributes = {}, ...children) {
  const element = create(SVG, tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
  element.append(...children);
  return element;
}

export function shadow(host, ...children) {
  const root = host.attachShadow({ mode: "open" });
  root.adoptedStyleSheets = [STYLE];
  root.append(...children);
  return host;
}
