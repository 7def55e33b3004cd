// The browser's side of text that both the user and an applet change. `typing.rs` is the other side.

const TYPED = ["text", "textarea", "search", "url", "tel", "email"];
const ALPHANUMERIC = /[\p{Alphabetic}\p{N}]/gu;

// Where the selection began before each control's latest edit.
const starts = new WeakMap();
let composing = null;
const watch = (type, note) => addEventListener(type, (event) => note(event.composedPath()[0]), true);
watch("beforeinput", (control) => starts.set(control, control.selectionStart));
watch("compositionstart", (control) => (composing = control));
watch("compositionend", () => (composing = null));

export class SharedText {
  constructor(source, text, send) {
    Object.assign(this, { source, text, send, edits: 0 });
  }

  // Tells the applet what the text is now, and says whether that was news. `control` is where it was typed.
  report(text, cause, control) {
    if (text === this.text && cause !== "enter") return false;
    const change = TYPED.includes(control?.type)
      ? splice(this.text, text, control)
      : { head: "", removed: null, inserted: text, tail: "" };
    this.text = text;
    this.send({ type: "edit", source: this.source, cause, edit: { ...change, number: ++this.edits } });
    return true;
  }

  // Calls `show` unless the applet's text lacks an edit. In that case the supervisor sends a newer one.
  take(news, controls, show) {
    if (news.after !== this.edits) return;
    if (controls.includes(composing)) {
      // A new value would break off the character that the user is composing.
      addEventListener("compositionend", () => this.take(news, controls, show), { once: true });
      return;
    }
    this.text = news.text;
    show();
  }
}

// The selection tells which of two like letters is the new one.
function splice(before, after, control) {
  const [old, now] = [[...before], [...after]];
  const most = Math.min(old.length, now.length);
  const mostHead = [...before.slice(0, starts.get(control) ?? before.length)].length;
  const mostTail = [...after.slice(control.selectionEnd ?? 0)].length;
  let [head, tail] = [0, 0];
  while (tail < Math.min(most, mostTail) && old.at(-1 - tail) === now.at(-1 - tail)) tail++;
  while (head < Math.min(most - tail, before === after ? most : mostHead) && old[head] === now[head]) head++;
  return {
    head: now.slice(0, head).join(""),
    removed: old.slice(head, old.length - tail).join(""),
    inserted: now.slice(head, now.length - tail).join(""),
    tail: now.slice(now.length - tail).join(""),
  };
}

// Sets a control's value, and keeps the caret and the selection where they were in the text.
export function write(control, text) {
  const { value: before, selectionStart, selectionEnd, selectionDirection } = control;
  if (before === text) return;
  const moved = (at) => place(before.slice(0, at), before.slice(at), control.value);
  if (selectionStart != null) {
    const isFocused = control.matches(":focus");
    control.value = text;
    if (isFocused) control.setSelectionRange(moved(selectionStart), moved(selectionEnd), selectionDirection);
  } else if (control.matches(":focus:is([type=email i], [type=number i])")) {
    // These tell no script where their caret is, but the window's selection can be moved inside them.
    const selection = getSelection();
    selection.modify("extend", "forward", "lineboundary");
    const caret = Math.max(0, before.length - selection.toString().length);
    control.value = text;
    for (const _ of control.value.slice(moved(caret))) selection.modify("move", "backward", "character");
  } else {
    control.value = text;
  }
}

// These are the rules of `place` in `typing.rs`, which cannot know where the caret is by now.
function place(head, tail, text) {
  if (text.endsWith(tail)) return text.length - tail.length;
  if (text.startsWith(head) || text.length === head.length + tail.length) return head.length;
  const following = tail.match(ALPHANUMERIC)?.length;
  return following ? ([...text.matchAll(ALPHANUMERIC)].at(-following)?.index ?? 0) : text.length;
}
