// The page can be used before the applets have their boxes. A form that is sent then waits until they have.
{
  let held = null;
  const hold = (event) => {
    event.preventDefault();
    held = event;
  };
  addEventListener("submit", hold, true);
  addEventListener("applets-ready", () => {
    removeEventListener("submit", hold, true);
    if (held) HTMLFormElement.prototype.requestSubmit.call(held.target, held.submitter);
  });
}
