// Draws widgets and shapes. The supervisor has checked every value, and text is only ever set as text.

const MAX_TEXT = 10000;
const HTML = "http://www.w3.org/1999/xhtml";
const SVG = "http://www.w3.org/2000/svg";
const CONTROLS = { button: "button", entry: "input" };
const SHAPES = {
  line: "polyline",
  polygon: "polygon",
  rectangle: "rect",
  circle: "circle",
  text: "text",
  path: "path",
};
const ANCHORS = { start: "start", center: "middle", end: "end" };

const create = (namespace, tag) => Document.prototype.createElementNS.call(document, namespace, tag);
const pixels = (number) => (number == null ? "" : `${number}px`);

export function make(tag, className = "", ...children) {
  const element = create(HTML, tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export class Widgets {
  constructor(stage, send) {
    Object.assign(this, { stage, send, nodes: new Map(), master: null });
  }

  remove(id) {
    this.nodes.get(id).element.remove();
    this.nodes.delete(id);
  }

  update({ id, parent, kind, options }) {
    const node = this.nodes.get(id) ?? this.add(id, parent, kind);
    Object.assign(node.options, options);
    (kind in SHAPES ? drawShape : drawWidget)(node);
    // Only when it is the text that was set, or what the user is typing would be lost.
    if ("text" in options) node.element[kind === "entry" ? "value" : "textContent"] = options.text ?? "";
  }

  add(id, parent, kind) {
    const isDrawn = kind === "canvas" || kind in SHAPES;
    const element = isDrawn ? create(SVG, SHAPES[kind] ?? "svg") : make(CONTROLS[kind] ?? "div");
    const node = { id, kind, element, options: {} };
    const send = (type, more) => this.send({ type, id, ...more });
    element.classList.add(kind);
    if (kind === "master") this.master = node;
    if (kind === "button") element.onclick = () => send("click", { at: [] });
    if (kind === "entry") followTyping(element, send);
    if (kind === "canvas") followPointer(node, send);
    (this.nodes.get(parent)?.element ?? this.stage).append(element);
    this.nodes.set(id, node);
    return node;
  }
}

function followTyping(element, send) {
  element.maxLength = MAX_TEXT;
  element.oninput = () => send("change", { text: element.value });
  element.onkeydown = ({ key, isComposing }) => {
    if (key === "Enter" && !isComposing) send("enter", { text: element.value });
  };
}

function followPointer({ element, options }, send) {
  const report = (type, { clientX, clientY }) => {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(element.getScreenCTM().inverse());
    const isInside = x >= 0 && y >= 0 && x < options.width && y < options.height;
    if (isInside && options[`on_${type}`]) send(type, { at: [Math.floor(x), Math.floor(y)] });
  };
  element.onpointerdown = (event) => event.button === 0 && report("click", event);
  element.onpointermove = (event) => event.buttons === 1 && report("drag", event);
}

function drawWidget({ kind, element, options }) {
  const isMaster = kind === "master";
  Object.assign(element.style, {
    color: options.color ?? "",
    backgroundColor: options.background ?? "",
    fontSize: pixels(options.size),
    fontWeight: options.bold ? "650" : "",
    width: isMaster ? "" : pixels(options.width),
    height: isMaster ? "" : pixels(options.height),
    flex: options.grow ? "1 1 0" : "",
    display: options.hidden ? "none" : "",
    gap: pixels(options.gap),
    padding: pixels(options.padding),
    [{ label: "textAlign", row: "justifyContent" }[kind] ?? "alignItems"]: options.align ?? "",
  });
  if (kind in CONTROLS) element.disabled = Boolean(options.disabled);
  if (kind === "entry") element.placeholder = options.placeholder ?? "";
  if (kind === "canvas") {
    element.setAttribute("viewBox", `0 0 ${options.width ?? 0} ${options.height ?? 0}`);
    element.classList.toggle("active", Boolean(options.on_click || options.on_drag));
  }
}

function drawShape({ kind, element, options }) {
  const { x, y, radius, fill, stroke } = options;
  const isOutline = kind === "line" || (stroke && !fill);
  const attributes = {
    ...(kind === "circle" ? { cx: x, cy: y, r: radius } : { x, y, rx: radius }),
    width: options.width,
    height: options.height,
    points: options.points?.join(" "),
    d: options.data,
    fill: isOutline ? "none" : (fill ?? "currentColor"),
    stroke: stroke ?? (isOutline ? "currentColor" : null),
    "stroke-width": options.stroke_width,
    opacity: options.opacity,
    display: options.hidden ? "none" : null,
    "font-size": options.size,
    "font-weight": options.bold ? 650 : null,
    "text-anchor": kind === "text" ? ANCHORS[options.align ?? "center"] : null,
  };
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null) element.removeAttribute(name);
    else element.setAttribute(name, value);
  }
}
