// An applet's view of the form around it.

import { ballotOf } from "./ballot.js";
import { SharedText, write } from "./typing.js";

const WITHHELD = ["password", "file", "hidden", "submit", "reset", "button", "image"];

// A form's fields hide its properties, and one may well be named `elements`.
const elementsOf = Object.getOwnPropertyDescriptor(HTMLFormElement.prototype, "elements").get;

export class Form {
  constructor(element, name, send, master) {
    Object.assign(this, { element, name, send, master, texts: new Map(), state: "starting", questions: 0 });
    if (!element) return;
    this.ballot = ballotOf(element);
    this.ballot.voters.push(this);
    // A field can belong to a form that it is not inside.
    for (const type of ["input", "change"]) {
      addEventListener(type, ({ target }) => target.form === element && this.look(target));
    }
    // The browser changes the fields only after these events, and then tells nobody.
    for (const type of ["reset", "pageshow"]) addEventListener(type, () => setTimeout(() => this.look()));
    addEventListener("submit", () => this.look(), true);
  }

  // The controls that an applet may see, by their names.
  groups() {
    const isShared = (control) =>
      control.name && control.matches("input, select, textarea") && !WITHHELD.includes(control.type);
    const controls = this.element ? [...elementsOf.call(this.element)].filter(isShared) : [];
    return Map.groupBy(controls, (control) => control.name);
  }

  // Gives the fields as they are. From now on their changes are reported.
  share() {
    for (const [name, controls] of this.groups()) {
      this.texts.set(name, new SharedText(name, valueOf(controls), this.send));
    }
    return Object.fromEntries([...this.texts].map(([name, { text }]) => [name, text]));
  }

  // Reports what the user has changed.
  look(edited) {
    for (const [name, controls] of this.groups()) {
      const control = controls.length === 1 && controls[0] === edited ? edited : null;
      if (this.texts.get(name)?.report(valueOf(controls), "user", control)) this.ballot.callOff();
    }
  }

  setField(name, news) {
    const controls = this.groups().get(name);
    this.texts.get(name).take(news, controls, () => {
      const before = valueOf(controls);
      if (before !== news.text) setValue(controls, news.text);
      // This applet is told too, since a field may not take the value that it was given.
      const now = valueOf(controls);
      this.ballot.voters.forEach((form) => form.texts.get(name)?.report(now, "applet"));
      if (now !== before) this.ballot.changedBy(this);
    });
  }

  setState(state, hasStarted) {
    Object.assign(this, { state, hasStarted });
    this.ballot?.restarted(this);
  }

  // Until its constructor has returned, any applet may turn out to be a checker.
  mayCheck() {
    return !this.hasStarted || Boolean(this.master().options.on_submit);
  }

  // An applet that is starting is asked when it has started.
  ask() {
    const question = ++this.questions;
    if (this.state === "running") this.send({ type: "submit", id: this.master().id, question });
  }

  answer(question, mayGo) {
    if (question === this.questions) this.ballot.vote(this, mayGo);
  }
}

// What can be ticked or picked in a control that need not have exactly one value, and the property that says so.
function choicesOf(control) {
  if (control.type === "select-multiple") return [[...control.options], "selected"];
  return ["checkbox", "radio"].includes(control.type) ? [[control], "checked"] : [];
}

// A name that has several values gives one on each line.
function valueOf(controls) {
  const holders = controls.flatMap((control) => {
    const [choices, flag] = choicesOf(control);
    return choices?.filter((choice) => choice[flag]) ?? control;
  });
  return holders.map(({ value }) => value).join("\n");
}

function setValue(controls, text) {
  const lines = text.split("\n");
  for (const control of controls) {
    const [choices, flag] = choicesOf(control);
    if (!choices) write(control, control === controls.at(-1) ? lines.join("\n") : (lines.shift() ?? ""));
    for (const choice of choices ?? []) {
      const at = lines.indexOf(choice.value);
      choice[flag] = at >= 0 || choice.value === text;
      if (at >= 0) lines.splice(at, 1);
    }
  }
}
