// Searches, sorts and pages the trades. Only one page of rows is ever in the document.
"use strict";
const part = (id) => document.getElementById(id);
const { columns, numeric, greeks, rows } = JSON.parse(part("data").textContent);
const isNumber = columns.map((name) => numeric.includes(name));
const statusAt = columns.indexOf("status");
const words = new Map(rows.map((row) => [row, row.filter((_, k) => !isNumber[k]).join(" ").toLowerCase()]));
const collator = new Intl.Collator("en", { numeric: true });
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 7 });
const fewDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const headers = [...part("listing").tHead.rows[0].cells];
let matching = rows;
let first = 0;

function text(value, k) {
  if (value === null || !isNumber[k]) return value ?? "";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (columns[k] === "error" || size < 1e-4 || size >= 1e15) return value.toExponential(columns[k] === "error" ? 1 : 3);
  if (columns[k] === "position" && size >= 1) return cents.format(value);
  return (greeks.includes(columns[k]) && size < 1000 ? fewDigits : digits).format(value);
}

function draw() {
  const last = Math.min(first + Number(part("length").value), matching.length);
  const body = document.createElement("tbody");
  for (const row of matching.slice(first, last)) {
    const line = body.appendChild(document.createElement("tr"));
    line.className = row[statusAt];
    row.forEach((value, k) => {
      const cell = line.insertCell();
      cell.textContent = text(value, k);
      cell.className = isNumber[k] ? "n" : columns[k] === "message" ? "text" : "";
    });
  }
  part("listing").tBodies[0].replaceWith(body);
  const [from, to, of] = [first + 1, last, matching.length].map((n) => n.toLocaleString("en"));
  part("shown").textContent = matching.length ? `${from} to ${to} of ${of}` : "No trade matches.";
  part("back").disabled = first === 0;
  part("next").disabled = last === matching.length;
}

function search() {
  const wanted = part("search").value.toLowerCase().split(/\s+/);
  matching = rows.filter((row) => wanted.every((word) => words.get(row).includes(word)));
  first = 0;
  draw();
}

function sortBy(k) {
  const sign = headers[k].getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headers.forEach((header) => header.removeAttribute("aria-sort"));
  headers[k].setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const order = isNumber[k] ? (a, b) => a - b : collator.compare;
  rows.sort(({ [k]: a }, { [k]: b }) => (a === null || b === null ? (a === null) - (b === null) : sign * order(a, b)));
  search();
}

function turn(pages) {
  first = Math.max(first + pages * Number(part("length").value), 0);
  draw();
}

headers.forEach((header, k) => {
  const button = Object.assign(document.createElement("button"), { type: "button", textContent: columns[k] });
  button.addEventListener("click", () => sortBy(k));
  header.replaceChildren(button);
});
part("search").addEventListener("input", search);
part("length").addEventListener("change", search);
part("back").addEventListener("click", () => turn(-1));
part("next").addEventListener("click", () => turn(1));
part("controls").hidden = false;
search();
