// What stands in for the dashboard until the agent lets the page in.

import { logIn } from "../data/agent.js";
import { store } from "../data/store.js";
import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { redraw } from "../lib/redraw.js";
import { brand } from "./top-bar.js";

let failure = "";

export function gate() {
  return h("main.gate", null, brand(), store.connection === "locked" ? logInForm() : waiting());
}

function waiting() {
  if (store.connection === "connecting" && !store.refusal) return h("p.soft", null, "Connecting…");
  const why = store.refusal || "It may have stopped, or the network may be down";
  return h(
    "div.card.form",
    { role: "alert" },
    h("h1", null, "The agent cannot be reached"),
    h("p.soft", null, `${sentence(why)} Trying again…`),
  );
}

function logInForm() {
  const onsubmit = (/** @type {SubmitEvent} */ event) => {
    event.preventDefault();
    const token = new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token");
    failure = "";
    logIn(String(token).trim()).catch((error) => {
      failure = error.status === 401 ? "That is not the token." : sentence(error.message);
      redraw();
    });
  };
  return h(
    "form.card.form",
    { onsubmit },
    h("h1", null, "Log in"),
    h("p.soft", null, "This agent asks for its access token."),
    h(
      "label",
      null,
      "Token",
      h("input", {
        type: "password",
        name: "token",
        required: true,
        autofocus: true,
        autocomplete: "current-password",
      }),
    ),
    failure && h("p.failure", { role: "alert" }, failure),
    h("button.primary", { type: "submit" }, "Log in"),
  );
}
