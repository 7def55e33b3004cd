// An applet's box: its widgets, the reason why it stopped, and the panel with its output and refusals.

import { Form } from "./form.js";
import { Widgets, make } from "./widgets.js";

const DEFAULT_SIZE = { width: "300px", height: "150px" };
const STYLE = new CSSStyleSheet();
STYLE.replaceSync(await (await fetch(new URL("/.applets/box.css", location.origin))).text());

export class Box {
  constructor(object, send) {
    this.send = send;
    this.classid = object.getAttribute("classid").trim();
    this.codebase = object.getAttribute("codebase") ?? "";
    const params = [...object.querySelectorAll("param[name]")].filter(
      (param) => param.closest("object") === object,
    );
    this.params = Object.fromEntries(
      params.map((param) => [param.getAttribute("name"), param.getAttribute("value") ?? ""]),
    );
    this.form = new Form(object.form, send, () => this.widgets.master);
    this.build(object);
    this.widgets = new Widgets(this.stage, send);
    this.setState("starting");
  }

  build(object) {
    this.host = make("applet-box");
    for (const name of ["id", "class", "style", "title"].filter((name) => object.hasAttribute(name))) {
      this.host.setAttribute(name, object.getAttribute(name));
    }
    for (const side of ["width", "height"]) {
      const [, number, percent] = /^\s*(\d+)(%?)/.exec(object.getAttribute(side)) ?? [];
      this.host.style.setProperty(`--${side}`, number ? number + (percent || "px") : DEFAULT_SIZE[side]);
    }
    const button = (name, text, onclick) =>
      Object.assign(make("button", name, text), { type: "button", onclick });
    const reload = () => (this.isRestartable ? this.send({ type: "reload" }) : location.reload());
    this.stage = make("div", "stage");
    this.reason = make("strong", "reason");
    this.detail = make("pre", "detail");
    const heading = make("span", "heading", `${this.classid} was stopped`);
    this.failure = make(
      "div",
      "failure",
      heading,
      this.reason,
      this.detail,
      button("reload", "Reload", reload),
    );
    this.failure.role = "alert";
    this.output = make("pre", "output");
    this.refused = make("ul", "refused");
    this.panel = make(
      "div",
      "panel",
      make("h2", "", "Refused"),
      this.refused,
      make("h2", "", "Output"),
      this.output,
    );
    this.toggle = button("toggle", "Log", () => this.showPanel(this.panel.hidden));
    this.showPanel(false);
    const bar = make("div", "bar", make("span", "light"), make("span", "name", this.classid), this.toggle);
    const root = this.host.attachShadow({ mode: "open" });
    root.adoptedStyleSheets = [STYLE];
    root.append(make("div", "window", this.stage, this.failure, this.panel), bar);
    object.replaceWith(this.host);
  }

  showPanel(isShown) {
    this.panel.hidden = !isShown;
    this.toggle.ariaExpanded = isShown;
    this.panel.scrollTop = this.panel.scrollHeight;
  }

  describe() {
    const { classid, codebase, params, stage } = this;
    return {
      classid,
      codebase,
      params,
      size: [stage.clientWidth, stage.clientHeight],
      fields: this.form.fields(),
    };
  }

  setState(state, { reason = "", detail = "", is_final = false } = {}) {
    this.host.dataset.state = state;
    this.stage.inert = state === "failed";
    this.failure.hidden = state !== "failed";
    this.form.isActive = state !== "failed";
    this.isRestartable = !is_final;
    this.reason.replaceChildren(
      ...reason.split(/`(\w+)`/).map((part, at) => (at % 2 ? make("code", "", part) : part)),
    );
    this.detail.textContent = detail;
    this.detail.scrollTop = this.detail.scrollHeight;
  }

  update(news) {
    news.removed.forEach((id) => this.widgets.remove(id));
    news.nodes.forEach((node) => this.widgets.update(node));
    if (news.state) this.setState(news.state, news.failure);
    if (news.log) this.showLog(news.log);
    this.form.update(news);
  }

  showLog({ output, refused }) {
    this.output.textContent = output;
    this.refused.replaceChildren(
      ...refused.map(({ what, why }) => make("li", "", make("b", "", what), `: ${why}`)),
    );
    this.toggle.textContent = refused.length > 0 ? `Log · ${refused.length} refused` : "Log";
    this.toggle.classList.toggle("warning", refused.length > 0);
  }

  disconnect() {
    this.setState("failed", { reason: "the supervisor has stopped, or has too many tabs", is_final: true });
  }
}
