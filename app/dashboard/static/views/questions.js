// The questions that refuse a file, each as a choice among its answers.

import { field, h, select } from "../dom.js";
import { count } from "../words.js";
import { sentence } from "./plain-words.js";

/**
 * @typedef {{label: string, query: string, cases: number | null}} Answer
 * @typedef {{code: string, detail: string, answers: Answer[]}} Question
 */

/**
 * No answer is chosen at first, so that none is given unread.
 * @param {Question} question
 * @returns {HTMLElement}
 */
function choice({ detail, answers }) {
  const options = answers.map(({ label, query, cases }) => [
    query,
    cases == null ? label : `${label}: ${count(cases, "case")}`,
  ]);
  return field(sentence(detail), select({}, [["", "Choose an answer"], ...options]));
}

export function questionList() {
  /** @type {HTMLElement} */
  const node = h("div.stack", {});
  const lists = () => [...node.querySelectorAll("select")];
  return {
    node,

    /**
     * Those that have been answered stay.
     * @param {Question[]} [open]
     */
    ask(open = []) {
      for (const list of lists()) if (!list.value) list.parentElement?.remove();
      for (const round of node.querySelectorAll("div:empty")) round.remove();
      if (open.length) node.append(h("div.stack", {}, open.map(choice)));
    },

    /**
     * An answer holds only for the file, the choices and the earlier answers that it was given for.
     * @param {HTMLElement} changed
     */
    forgetAfter(changed) {
      for (const round of [...node.children].reverse()) {
        if (round.contains(changed)) return;
        // They stay until the next are asked, or the button would move from under a click.
        for (const list of round.querySelectorAll("select")) list.value = "";
      }
    },

    /** @param {Record<string, unknown>} query */
    withAnswers(query) {
      const all = { ...query };
      for (const [name, value] of lists().flatMap((list) => [...new URLSearchParams(list.value)])) {
        all[name] =
          Array.isArray(all[name]) || !(name in query) ? [all[name], value].flat() : value;
      }
      return all;
    },
  };
}
