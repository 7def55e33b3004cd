// A canvas's clicks and drags, from the pointer or from a cursor that the keyboard moves.

import { draw } from "./elements.js";

const STEP = 10;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const CROSS = "M-9 0h6M3 0h6M0 -9v6M0 3v6";
const KEYS = "Canvas. Arrow keys move the cursor, Enter or Space clicks, and Shift with an arrow key drags.";

export class Canvas {
  constructor({ element, options }, send) {
    Object.assign(this, { element, options, send, at: null });
    // Black on white can be seen on any picture.
    this.cursor = draw(
      "g",
      { class: "cursor" },
      draw("path", { d: CROSS, stroke: "#fff", "stroke-width": 4 }),
      draw("path", { d: CROSS, stroke: "#000", "stroke-width": 2 }),
    );
    element.onpointerdown = (event) => event.button === 0 && this.point("click", event);
    element.onpointermove = (event) => event.buttons === 1 && this.point("drag", event);
  }

  // Chromium lets Tab stop at any SVG element that listens for the focus, so only an active canvas does.
  update() {
    const { element, options } = this;
    const isActive = Boolean(options.on_click || options.on_drag);
    element.setAttribute("viewBox", `0 0 ${options.width ?? 0} ${options.height ?? 0}`);
    element.classList.toggle("active", isActive);
    for (const [name, value] of Object.entries({ tabindex: 0, role: "application", "aria-label": KEYS })) {
      if (isActive) element.setAttribute(name, value);
      else element.removeAttribute(name);
    }
    element.onkeydown = isActive ? (event) => this.press(event) : null;
    element.onfocus = isActive ? () => element.matches(":focus-visible") && this.move(0, 0) : null;
    element.onblur = isActive ? () => this.cursor.remove() : null;
    if (!isActive) this.cursor.remove();
  }

  append(shape) {
    this.element.insertBefore(shape, this.cursor.parentNode ? this.cursor : null);
  }

  point(type, { clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.element.getScreenCTM().inverse());
    this.cursor.remove();
    this.at = [Math.floor(x), Math.floor(y)];
    this.report(type);
  }

  press(event) {
    const arrow = ARROWS[event.key];
    if (event.metaKey || !(arrow || event.key === "Enter" || event.key === " ")) return;
    event.preventDefault();
    const step = event.ctrlKey || event.altKey ? 1 : STEP;
    const [across, down] = arrow ?? [0, 0];
    this.move(across * step, down * step);
    this.cursor.scrollIntoView({ block: "nearest", inline: "nearest" });
    if (!arrow) this.report("click");
    else if (event.shiftKey) this.report("drag");
  }

  move(across, down) {
    const { width, height } = this.options;
    const [x, y] = this.at ?? [width / 2, height / 2];
    const within = (place, size) => Math.max(0, Math.min(Math.floor(place), Math.ceil(size) - 1));
    this.at = [within(x + across, width), within(y + down, height)];
    this.cursor.setAttribute("transform", `translate(${this.at})`);
    this.element.append(this.cursor);
  }

  report(type) {
    const { at, options } = this;
    const isInside = at[0] >= 0 && at[1] >= 0 && at[0] < options.width && at[1] < options.height;
    if (isInside && options[`on_${type}`]) this.send(type, { at });
  }
}
