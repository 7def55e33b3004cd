// Finds the page's applets, gives each a box, and connects the boxes to the supervisor.

import { Box } from "./box.js";

const MAX_APPLETS = 32;

// A page can hide any property of `document` behind an element's name.
const objects = [...Document.prototype.querySelectorAll.call(document, "object[classid]")].filter((object) =>
  /\.py$/.test(object.getAttribute("classid").trim()),
);

if (objects.length > 0) connect();

function connect() {
  const socket = new WebSocket(`${location.origin.replace("http", "ws")}/.applets/socket`);
  const send = (message) => {
    if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(message, wellFormed));
  };
  // An applet inside another is only that one's fallback.
  const outermost = objects.filter(
    (object) => !objects.includes(Element.prototype.closest.call(object.parentNode, "object")),
  );
  const boxes = outermost
    .slice(0, MAX_APPLETS)
    .map((object, applet) => new Box(object, (event) => send({ ...event, applet })));
  for (const object of outermost.slice(MAX_APPLETS)) {
    object.replaceWith(`[A page can have at most ${MAX_APPLETS} applets.]`);
  }

  socket.onopen = () => send({ path: location.pathname, applets: boxes.map((box) => box.describe()) });
  socket.onmessage = ({ data }) => {
    // The supervisor sends no more until this has been drawn, and nothing to a tab that is out of sight.
    requestAnimationFrame(() => send({ type: "ready" }));
    JSON.parse(data).forEach((news, applet) => news && boxes[applet].update(news));
  };
  socket.onclose = () => boxes.forEach((box) => box.disconnect());
  addEventListener("pagehide", () => socket.close());
  addEventListener("pageshow", (event) => event.persisted && location.reload());
}

function wellFormed(_, value) {
  return typeof value === "string" ? value.toWellFormed() : value;
}
