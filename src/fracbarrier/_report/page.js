// Searches, sorts and pages the trades. Only one page of rows is ever in the document.
"use strict";
const part = (id) => document.getElementById(id);
const { columns, numeric, greeks, rows } = JSON.parse(part("data").textContent);
const isNumber = columns.map((name) => numeric.includes(name));
const [statusAt, errorAt, currencyAt] = ["status", "error", "currency"].map((name) => columns.indexOf(name));
const words = new Map(rows.map((row) => [row, row.filter((_, k) => !isNumber[k]).join(" ").toLowerCase()]));
const collator = new Intl.Collator("en", { numeric: true });
const digits = new Intl.NumberFormat("en", { maximumSignificantDigits: 7 });
const fewDigits = new Intl.NumberFormat("en", { maximumSignificantDigits: 4 });
const cents = new Intl.NumberFormat("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
const headers = [...part("listing").tHead.rows[0].cells];
let matching = rows;
let first = 0;

function text(value, k, row) {
  if (value === null || !isNumber[k]) return value ?? "";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (columns[k] === "error" || size < 1e-4 || size >= 1e15) return value.toExponential(columns[k] === "error" ? 1 : 3);
  const places = Math.ceil(-Math.log10(row[errorAt] ?? 0));
  if (columns[k] === "value" && places + Math.log10(size) < 6) {
    return value.toLocaleString("en", { minimumFractionDigits: Math.max(places, 0), maximumFractionDigits: Math.max(places, 0) });
  }
  if (columns[k] === "position" && size >= 1) return cents.format(value);
  return (greeks.includes(columns[k]) && size < 1000 ? fewDigits : digits).format(value);
}

function draw() {
  const last = Math.min(first + Number(part("length").value), matching.length);
  const body = document.createElement("tbody");
  for (const row of matching.slice(first, last)) {
    const line = body.appendChild(document.createElement("tr"));
    line.className = row[statusAt];
    row.slice(0, -1).forEach((value, k) => {
      const cell = line.insertCell();
      cell.textContent = text(value, k, row);
      cell.className = isNumber[k] ? "n" : "";
    });
    if (row.at(-1)) {
      // A message has a line of its own, so that the table keeps its width.
      const said = Object.assign(body.appendChild(document.createElement("tr")), { className: `said ${row[statusAt]}` });
      Object.assign(said.insertCell(), { textContent: row.at(-1), className: "text", colSpan: headers.length });
    }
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
  // Amounts in different currencies are never ranked together. The sort is stable.
  if (isNumber[k] && columns[k] !== "quantity" && currencyAt >= 0) {
    rows.sort(({ [currencyAt]: a }, { [currencyAt]: b }) => collator.compare(a ?? "", b ?? ""));
  }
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
