// Draws widgets and shapes. The supervisor has checked every value, and text is only ever set as text.

import { Canvas } from "./canvas.js";
import { draw, make } from "./elements.js";
import { SharedText, write } from "./typing.js";

const MAX_TEXT = 10000;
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

const pixels = (number) => (number == null ? "" : `${number}px`);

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
    if ("text" in options) node.element.textContent = options.text ?? "";
  }

  setEntry(id, news) {
    const { element, text } = this.nodes.get(id);
    text.take(news, [element], () => {
      write(element, news.text);
      // An entry has no line breaks, and the applet must learn that its own are gone.
      text.report(element.value, "applet");
    });
  }

  add(id, parent, kind) {
    const isDrawn = kind === "canvas" || kind in SHAPES;
    const element = isDrawn ? draw(SHAPES[kind] ?? "svg") : make(CONTROLS[kind] ?? "div");
    const node = { id, kind, element, options: {} };
    const send = (type, more) => this.send({ type, id, ...more });
    element.classList.add(kind);
    if (kind === "master") this.master = node;
    if (kind === "button") element.onclick = () => send("click");
    if (kind === "entry") followTyping(node, this.send);
    if (kind === "canvas") node.canvas = new Canvas(node, send);
    const holder = this.nodes.get(parent);
    (holder?.canvas ?? holder?.element ?? this.stage).append(element);
    this.nodes.set(id, node);
    return node;
  }
}

function followTyping(node, send) {
  const { id, element } = node;
  const text = (node.text = new SharedText(id, "", send));
  element.maxLength = MAX_TEXT;
  element.oninput = () => text.report(element.value, "user", element);
  element.onkeydown = ({ key, isComposing }) => {
    if (key === "Enter" && !isComposing) text.report(element.value, "enter", element);
  };
}

function drawWidget({ kind, element, options, canvas }) {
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
  canvas?.update();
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
