// Every command is confirmed before it is sent, and its refusal is shown where it was asked for.
import { download } from "./api.js";
import { button, flag, h, show } from "./dom.js";
import { isAtLeast, session } from "./session.js";

let toastTimer;

export function toast(content) {
  const area = document.getElementById("toast");
  show(area, h("p", {}, content));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => show(area), 6000);
}

/** `send` gets the form's data. Enter in a field confirms; without a field the focus starts on Back. */
export function confirm({ title, body, verb, send, done }) {
  const refusal = h("p", { role: "alert" });
  const submit = h("button", { class: "primary" }, verb);
  const close = () => dialog.close();
  const form = h("form", {}, h("h2", {}, title), body, refusal, h("footer", {}, button(verb ? "Back" : "Close", close), verb && submit));
  const dialog = h("dialog", { onclose: () => dialog.remove() }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await send(new FormData(form));
      close();
      toast(done);
      session.refresh();
    } catch (error) {
      show(refusal, flag("warning", error.message));
      submit.disabled = false;
    }
  };
  document.body.append(dialog);
  dialog.showModal();
}

/** A button that opens the dialog that `describe` gives. It says why, when it cannot be used. */
export function action(label, describe, { role = "operator", barred = "", ...attributes } = {}) {
  if (session.stale) barred = "The data is stale";
  if (!isAtLeast(role)) barred = `Needs the role ${role}`;
  return button(label, () => confirm(describe()), { disabled: Boolean(barred), title: barred || null, "data-command": true, ...attributes });
}

export function downloadButton(label, path, query = () => ({})) {
  return button(label, () => download(path, query()).catch((error) => toast(flag("warning", error.message))));
}
