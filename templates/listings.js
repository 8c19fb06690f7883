// Shows each listing as a table that can be sorted and filtered. The fixed-width text stays for print.
// Cells are only ever set as text, and only one page of rows is in the document at a time.
"use strict";

const PAGE = 50;
const MOST_CHOICES = 12;
const natural = new Intl.Collator("en", { numeric: true });

function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

function numberOf(text) {
  return parseFloat(text.replace("\u2212", "-"));
}

// The control that filters a column, and a function that gives its present test of a cell.
function filterOf(name, isNumber, cells) {
  const ariaLabel = `Filter by ${name}`;
  const choices = [...new Set(cells)];
  if (!isNumber && choices.length <= MOST_CHOICES) {
    const options = choices.sort(natural.compare).map((choice) => make("option", {}, choice));
    const control = make("select", { ariaLabel }, make("option", {}, "All"), ...options);
    const test = () => {
      const chosen = control.selectedIndex;
      return (cell) => !chosen || cell === choices[chosen - 1];
    };
    return { control, test };
  }
  const placeholder = isNumber ? "Such as >0.05" : "Contains";
  const control = make("input", { type: "search", ariaLabel, placeholder });
  const test = () => {
    const wanted = control.value.trim().toLowerCase();
    const bound = isNumber && wanted.match(/^([<>])(=?)(.+)/);
    if (!bound) return (cell) => cell.toLowerCase().includes(wanted);
    const sign = bound[1] === "<" ? -1 : 1;
    const limit = numberOf(bound[3]);
    return (cell) => sign * (numberOf(cell) - limit) > 0 || (bound[2] && numberOf(cell) === limit);
  };
  return { control, test };
}

// A column's order of rows. Cells without a number come last in either direction.
function orderOf(column, isNumber, sign) {
  if (!isNumber) return (a, b) => sign * natural.compare(a[column], b[column]);
  return (a, b) => {
    const [x, y] = [numberOf(a[column]), numberOf(b[column])];
    return isNaN(x) - isNaN(y) || sign * (x - y) || 0;
  };
}

function explore(listing, { columns, align, rows }) {
  let sorted = rows;
  let kept = rows;
  let first = 0;
  const isNumber = (column) => align[column] === "r";
  const filters = columns.map((name, at) => filterOf(name, isNumber(at), rows.map((row) => row[at])));
  const line = (cells) => make("tr", {}, ...cells.map((cell, at) => make("td", { className: align[at] }, cell)));
  const body = make("tbody", {});
  const status = make("output", {});
  const previous = make("button", { onclick: () => turnTo(first - PAGE) }, "Previous");
  const next = make("button", { onclick: () => turnTo(first + PAGE) }, "Next");
  const headings = columns.map((name, at) =>
    make("th", { scope: "col", className: align[at] }, make("button", { onclick: () => sortBy(at) }, name)));

  function turnTo(row) {
    first = row;
    const page = kept.slice(first, first + PAGE);
    const [from, to, some, all] = [first + 1, first + page.length, kept.length, rows.length]
      .map((count) => count.toLocaleString("en"));
    body.replaceChildren(...page.map(line));
    status.value = (page.length ? `Rows ${from} to ${to} of ${some}` : "No rows") +
      (some === all ? "" : `, filtered from ${all}`);
    previous.disabled = first === 0;
    next.disabled = first + PAGE >= kept.length;
  }

  function filter() {
    const tests = filters.map(({ test }) => test());
    kept = sorted.filter((row) => tests.every((passes, at) => passes(row[at])));
    turnTo(0);
  }

  function sortBy(column) {
    const descending = headings[column].ariaSort === "ascending";
    for (const heading of headings) heading.ariaSort = null;
    headings[column].ariaSort = descending ? "descending" : "ascending";
    sorted = [...rows].sort(orderOf(column, isNumber(column), descending ? -1 : 1));
    filter();
  }

  const head = make("thead", { oninput: filter }, make("tr", {}, ...headings), line(filters.map(({ control }) => control)));
  const table = make("table", { className: "data" }, head, body);
  filter();
  listing.querySelector(".footnotes").after(
    make("div", { className: "explorer" }, make("p", {}, status, previous, next), table));
}

addEventListener("DOMContentLoaded", () => {
  for (const data of document.querySelectorAll("script[data-listing]")) {
    explore(document.getElementById(data.dataset.listing), JSON.parse(data.textContent));
  }
});
