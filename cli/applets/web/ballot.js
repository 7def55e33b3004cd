// Holds a form back until each of its applets has agreed to the fields as they are, and says why it waits.

import { make, shadow } from "./elements.js";

// A form's fields hide its properties, and a page's names hide those of `document`.
const { requestSubmit } = HTMLFormElement.prototype;
const root = Document.prototype.querySelector.call(document, ":root");

const notice = Object.assign(make("div", "notice"), { popover: "manual", role: "status" });
const noticeHost = shadow(make("applet-notice"), notice);

function tell(text, isWaiting = false) {
  if (!noticeHost.isConnected) root.append(noticeHost);
  notice.classList.toggle("waiting", isWaiting);
  notice.togglePopover(text !== "");
  notice.textContent = text;
}

const ballots = new Map();

export function ballotOf(form) {
  if (!ballots.has(form)) ballots.set(form, new Ballot(form));
  return ballots.get(form);
}

class Ballot {
  voters = [];
  // The voters that have yet to answer, and those that have changed a field since the user sent the form.
  waiting = new Set();
  changers = new Set();
  // The stopped voter that the notice names.
  blamed = null;
  isAgreed = false;

  constructor(form) {
    this.form = form;
    addEventListener("submit", (event) => event.target === form && !this.isAgreed && this.open(event));
  }

  open(event) {
    const checkers = this.voters.filter((voter) => voter.mayCheck());
    if (checkers.length === 0) return;
    event.preventDefault();
    this.submitter = event.submitter;
    this.changers.clear();
    this.waiting.clear();
    this.ask(checkers);
  }

  ask(voters) {
    const stopped = voters.find((voter) => voter.state === "failed");
    if (stopped) {
      this.close(`The form was not sent, because ${stopped.name} is not running and cannot check it.`);
      this.blamed = stopped;
      return;
    }
    this.blamed = null;
    voters.forEach((voter) => this.waiting.add(voter));
    tell(`The form is waiting for ${[...this.waiting].map(({ name }) => name).join(", ")}.`, true);
    voters.forEach((voter) => voter.ask());
  }

  close(why = "") {
    this.waiting.clear();
    this.blamed = null;
    tell(why);
  }

  vote(voter, mayGo) {
    voter.look();
    if (!this.waiting.delete(voter) || (mayGo && this.waiting.size > 0)) return;
    this.close();
    if (!mayGo) return;
    this.isAgreed = true;
    try {
      requestSubmit.call(this.form, this.submitter);
    } finally {
      this.isAgreed = false;
    }
  }

  // The voter has started, stopped or begun again, so a question that it had is lost.
  restarted(voter) {
    if (voter === this.blamed && voter.state === "running") this.close();
    if (!this.waiting.has(voter)) return;
    if (voter.mayCheck()) this.ask([voter]);
    else this.vote(voter, true);
  }

  // The user has changed a field, and may be in the middle of a word.
  callOff() {
    if (this.waiting.size > 0) this.close("The form was not sent, because it changed while it was checked.");
    else if (!this.blamed && notice.textContent) tell("");
  }

  // The others are asked again only once for each voter, or two that always set a field would never finish.
  changedBy(changer) {
    if (this.waiting.size === 0 || this.changers.has(changer)) return;
    this.changers.add(changer);
    this.ask(this.voters.filter((voter) => voter !== changer && voter.mayCheck()));
  }
}
