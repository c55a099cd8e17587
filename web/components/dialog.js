import { render } from "../lib/dom.js";

/**
 * A modal dialog, which gives the focus back and goes away when it is closed.
 * @param {string} label
 * @param {(close: () => void, update: () => void) => import("../lib/dom.js").Child} content
 */
export function openDialog(label, content) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  const update = () =>
    render(
      dialog,
      content(() => dialog.close(), update),
    );
  dialog.ariaLabel = label;
  dialog.onclose = () => dialog.remove();
  update();
  dialog.showModal();
}
