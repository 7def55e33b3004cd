// An applet's box: its widgets, the reason why it stopped, and the panel with its output and refusals.

import { make, shadow } from "./elements.js";
import { Form } from "./form.js";
import { Widgets } from "./widgets.js";

const DEFAULT_SIZE = { width: 300, height: 150 };
const MAX_SIZE = 100000;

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
    this.form = new Form(object.form, this.classid, send, () => this.widgets.master);
    this.build(object);
    this.widgets = new Widgets(this.stage, send);
    this.setState("starting");
  }

  build(object) {
    this.host = make("applet-box");
    for (const name of ["id", "class", "style", "title"].filter((name) => object.hasAttribute(name))) {
      this.host.setAttribute(name, object.getAttribute(name));
    }
    this.setSize(object);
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
    Object.assign(this.failure, { role: "alert", tabIndex: -1 });
    this.gap = make("p", "gap");
    this.moreRefused = make("p", "gap", "[Later refusals are left out.]");
    this.moreRefused.hidden = true;
    this.output = make("pre", "output");
    this.refused = make("ul", "refused");
    this.panel = make(
      "div",
      "panel",
      make("h2", "", "Refused"),
      this.refused,
      this.moreRefused,
      make("h2", "", "Output"),
      this.gap,
      this.output,
    );
    // Both can be scrolled with the keyboard.
    this.detail.tabIndex = this.panel.tabIndex = 0;
    this.toggle = button("toggle", "Log", () => this.showPanel(this.panel.hidden));
    this.showPanel(false);
    const bar = make("div", "bar", make("span", "light"), make("span", "name", this.classid), this.toggle);
    shadow(this.host, make("div", "window", this.stage, this.failure, this.panel), bar);
    object.replaceWith(this.host);
  }

  setSize(object) {
    this.unseenSize = ["width", "height"].map((side) => {
      const [, number = DEFAULT_SIZE[side], percent] =
        /^\s*(\d+(?:\.\d+)?)(%?)/.exec(object.getAttribute(side)) ?? [];
      this.host.style.setProperty(`--${side}`, number + (percent || "px"));
      if (percent && side === "height") {
        this.host.style.setProperty("--own-height", `${number}vh`);
        this.host.style.setProperty("--max-height", number <= 100 ? "100%" : "none");
      }
      return percent ? DEFAULT_SIZE[side] : Math.min(Math.round(number), MAX_SIZE);
    });
  }

  showPanel(isShown) {
    this.panel.hidden = !isShown;
    this.toggle.ariaExpanded = isShown;
    this.host.toggleAttribute("data-log", isShown);
    this.arrange();
    this.panel.scrollTop = this.panel.scrollHeight;
  }

  arrange() {
    // The keyboard must not reach widgets that are covered.
    this.stage.inert = !this.failure.hidden || !this.panel.hidden;
    this.detail.scrollTop = this.detail.scrollHeight;
  }

  describe() {
    const { classid, codebase, params, stage } = this;
    return {
      classid,
      codebase,
      params,
      // A part of the page that is not shown at first has no size to measure.
      size: stage.getClientRects().length > 0 ? [stage.clientWidth, stage.clientHeight] : this.unseenSize,
      fields: this.form.share(),
    };
  }

  setState(state, { reason = "", detail = "", is_final = false, has_started = false } = {}) {
    const hadFocus = this.stage.matches(":focus-within");
    this.host.dataset.state = state;
    this.host.toggleAttribute("data-detail", detail !== "");
    this.failure.hidden = state !== "failed";
    this.hasStarted = state === "running" || has_started;
    this.isRestartable = !is_final;
    this.reason.replaceChildren(
      ...reason.split(/`(\w+)`/).map((part, at) => (at % 2 ? make("code", "", part) : part)),
    );
    this.detail.textContent = detail;
    this.arrange();
    if (hadFocus && state === "failed") this.failure.focus({ preventScroll: true });
    this.form.setState(state, this.hasStarted);
  }

  update(news) {
    news.removed.forEach((id) => this.widgets.remove(id));
    news.nodes.forEach((node) => this.widgets.update(node));
    for (const text of news.texts) {
      if (typeof text.source === "number") this.widgets.setEntry(text.source, text);
      else this.form.setField(text.source, text);
    }
    if (news.state) this.setState(news.state, news.failure);
    if (news.log) this.showLog(news.log);
    if (news.submit) this.form.answer(...news.submit);
  }

  showLog({ output, gap, refused, has_more_refused }) {
    const { panel } = this;
    const wasAtEnd = panel.scrollTop + panel.clientHeight >= panel.scrollHeight - 1;
    this.gap.textContent = gap ?? "";
    this.moreRefused.hidden = !has_more_refused;
    this.output.textContent = output;
    this.refused.replaceChildren(
      ...refused.map(({ what, why }) => make("li", "", make("b", "", what), `: ${why}`)),
    );
    if (wasAtEnd) panel.scrollTop = panel.scrollHeight;
    const count = `${refused.length}${has_more_refused ? "+" : ""}`;
    this.toggle.textContent = refused.length > 0 ? `Log · ${count} refused` : "Log";
    this.toggle.classList.toggle("warning", refused.length > 0);
  }

  disconnect(reason) {
    this.setState("failed", { reason, is_final: true, has_started: this.hasStarted });
  }
}
