// An applet's view of the form around it.

const MAX_FIELDS = 200;
const MAX_TEXT = 10000;
const WITHHELD = ["password", "file", "hidden", "submit", "reset", "button", "image"];

// A form's fields hide its properties, and `submit` is a common name for one.
const elementsOf = Object.getOwnPropertyDescriptor(HTMLFormElement.prototype, "elements").get;
const { requestSubmit } = HTMLFormElement.prototype;
const { addEventListener: listen } = EventTarget.prototype;

// For each form: its applets, those that have yet to answer a submission, and whether all have agreed.
const ballots = new Map();

export class Form {
  constructor(element, send, master) {
    Object.assign(this, { element, send, master, isActive: true });
    if (!element) return;
    if (!ballots.has(element)) ballots.set(element, newBallot(element));
    this.ballot = ballots.get(element);
    this.ballot.voters.push(this);
    listen.call(element, "input", ({ target }) => {
      if (this.controls().includes(target)) this.tell({ type: "field", name: target.name });
    });
  }

  tell(event) {
    this.send({ ...event, id: this.master()?.id ?? 0, fields: this.fields() });
  }

  controls() {
    const isShared = (control) =>
      control.name && control.matches("input, select, textarea") && !WITHHELD.includes(control.type);
    return this.element ? [...elementsOf.call(this.element)].filter(isShared).slice(0, MAX_FIELDS) : [];
  }

  fields() {
    const fields = Object.create(null);
    for (const control of this.controls()) {
      fields[control.name] ??= "";
      if (!isTickable(control) || control.checked) fields[control.name] = control.value.slice(0, MAX_TEXT);
    }
    return fields;
  }

  update({ fields, submit }) {
    for (const control of this.controls().filter(({ name }) => Object.hasOwn(fields, name))) {
      if (isTickable(control)) control.checked = control.value === fields[control.name];
      else control.value = fields[control.name];
    }
    const { ballot } = this;
    if (submit === undefined || !ballot?.waiting.delete(this)) return;
    if (!submit) ballot.waiting.clear();
    else if (ballot.waiting.size === 0) {
      ballot.isAgreed = true;
      try {
        requestSubmit.call(this.element, ballot.submitter);
      } finally {
        ballot.isAgreed = false;
      }
    }
  }
}

function isTickable(control) {
  return control.type === "checkbox" || control.type === "radio";
}

function newBallot(element) {
  const ballot = { voters: [], waiting: new Set(), isAgreed: false, submitter: null };
  listen.call(element, "submit", (event) => {
    if (ballot.isAgreed) return;
    ballot.waiting = new Set(
      ballot.voters.filter((form) => form.isActive && form.master()?.options.on_submit),
    );
    ballot.submitter = event.submitter;
    if (ballot.waiting.size > 0) event.preventDefault();
    ballot.waiting.forEach((form) => form.tell({ type: "submit" }));
  });
  return ballot;
}
