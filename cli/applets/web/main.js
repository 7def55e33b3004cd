// Finds the page's applets, gives each a box, and connects the boxes to the supervisor.

import { Box } from "./box.js";
import { Form } from "./form.js";

const MAX_APPLETS = 32;
const MAX_MESSAGE = 4 << 20;

// A page can hide any property of `document` behind an element's name.
const objects = [...Document.prototype.querySelectorAll.call(document, "object[classid]")].filter((object) =>
  /\.py$/.test(object.getAttribute("classid").trim()),
);

if (objects.length > 0) connect();
dispatchEvent(new Event("applets-ready"));

function connect() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/.applets/socket`);
  const disconnect = (reason) => {
    socket.onmessage = socket.onclose = null;
    socket.close();
    boxes.forEach((box) => box.disconnect(reason));
  };
  const send = (message) => {
    if (socket.readyState !== WebSocket.OPEN) return;
    const text = JSON.stringify(message, wellFormed);
    if (new TextEncoder().encode(text).length <= MAX_MESSAGE) socket.send(text);
    else disconnect("the page's fields and parameters hold more than 4 MiB");
  };
  // An applet inside another is only that one's fallback.
  const outermost = objects.filter(
    (object) => !objects.includes(Element.prototype.closest.call(object.parentNode, "object")),
  );
  const boxes = outermost
    .slice(0, MAX_APPLETS)
    .map((object, applet) => new Box(object, (event) => send({ ...event, applet })));
  for (const object of outermost.slice(MAX_APPLETS)) {
    new Form(object.form, object.getAttribute("classid"), () => {}, () => null).setState("failed", false);
    object.replaceWith(`[A page can have at most ${MAX_APPLETS} applets.]`);
  }

  socket.onopen = () => send({ path: location.pathname, applets: boxes.map((box) => box.describe()) });
  socket.onmessage = ({ data }) => {
    // The supervisor sends no more until this has been drawn, and nothing to a tab that is out of sight.
    requestAnimationFrame(() => send({ type: "ready" }));
    JSON.parse(data).forEach((news, applet) => news && boxes[applet].update(news));
  };
  socket.onclose = () => disconnect("the supervisor has stopped, or has too many tabs");
  addEventListener("pagehide", () => socket.close());
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}

function wellFormed(_, value) {
  return typeof value === "string" ? value.toWellFormed() : value;
}
