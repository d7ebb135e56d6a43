// The table of parcels, and the findings on the picked one. Each figure is a cell of the study's tables, rounded.
"use strict";

const UNITS = { mm2: "mm²", mm3: "mm³" };
const byName = new Intl.Collator("en", { numeric: true }).compare;

/** The rows of parcels.tsv for one map, which can be searched and sorted. Its `listener` has `onPick` and `onMove`. */
class ParcelTable {
  headings = [...byId("parcels").querySelectorAll("thead button")]; // each one's value names its column
  sort = ""; // a column's name, after "-" for the largest first. If it is empty, the parcels keep their order.
  entries = [];

  constructor(listener) {
    this.listener = listener;
    byId("find").oninput = () => this.rearrange();
    for (const heading of this.headings) {
      heading.onclick = () => {
        this.sort = this.sort === heading.value ? `-${heading.value}` : heading.value;
        this.rearrange();
      };
    }
  }

  get choices() {
    return { find: byId("find").value, sort: this.sort };
  }

  set choices({ find = "", sort = "" }) {
    byId("find").value = find;
    this.sort = sort;
  }

  fill(rows, roi, group) {
    this.headings.find((heading) => heading.value === "elements").textContent = capitalised(roi.noun);
    byId("start").textContent = roi.start;
    this.entries = group.names.map((name, index) => {
      const label = index + 1;
      const [cells] = rowsOfParcel(rows, group, label);
      const onclick = () => this.listener.onPick(label);
      const button = tag("button", { value: label, onclick }, swatch(group.colours[index]), name);
      const figures = [figure(cells.elements), figure(cells.gained), figure(cells.lost), figure(cells.overlap, 2)];
      const row = tag("tr", {}, ...[button, ...figures].map((content) => tag("td", {}, content)));
      return { name, cells, button, row };
    });
    this.arrange();
  }

  rearrange() {
    this.arrange();
    byId("parcels").scrollTop = 0;
    this.listener.onMove();
  }

  /** Show the rows whose names have all the words that are searched for, in the chosen order. */
  arrange() {
    const words = byId("find").value.toLowerCase().split(/\s+/);
    const shown = this.entries.filter(({ name }) => words.every((word) => name.toLowerCase().includes(word)));
    const direction = this.sort.startsWith("-") ? -1 : 1;
    const column = this.sort.replace("-", "");
    const numberOf = ({ cells }) => parseFloat(cells[column]) || 0;
    const compare = (first, second) => (column === "name" ? byName(first.name, second.name) : numberOf(first) - numberOf(second));
    shown.sort((first, second) => direction * compare(first, second));
    for (const heading of this.headings) {
      const order = direction > 0 ? "ascending" : "descending";
      heading.parentElement.ariaSort = heading.value === column ? order : null;
    }
    byId("parcels").querySelector("tbody").replaceChildren(...shown.map(({ row }) => row));
    byId("no-parcel").hidden = shown.length > 0;
  }

  mark(picked) {
    for (const { button } of this.entries) button.ariaPressed = String(Number(button.value) === picked);
  }

  /** Scroll the table, but not the page, to a parcel's row. */
  reveal(label) {
    const box = byId("parcels");
    const { row } = this.entries[label - 1];
    if (row.isConnected) box.scrollTop = row.offsetTop - box.clientHeight / 2;
  }
}

/** Make a table. `columns` gives, by each heading, the text for a row. A column that is all n/a is left out. */
function tableOf(id, rows, columns) {
  const kept = Object.entries(columns).filter(([, textOf]) => rows.some((row) => textOf(row) !== "n/a"));
  const heading = tag("tr", {}, ...kept.map(([title]) => tag("th", {}, title)));
  const body = rows.map((row) => tag("tr", {}, ...kept.map(([, textOf]) => tag("td", {}, textOf(row)))));
  return tag("div", { id, className: "findings", tabIndex: 0 }, tag("table", {}, tag("thead", {}, heading), tag("tbody", {}, ...body)));
}

/** Describe one parcel's size in each structure, the reliability of that size, and its patches. */
function findingsOn(picked, tables, group) {
  const [sizes, reliabilities, patches] = [tables.topography, tables.topography_reliability, tables.patches].map((rows) =>
    rowsOfParcel(rows ?? [], group, picked),
  );
  if (!sizes.length) return [];
  const parts = [tag("h2", {}, group.names[picked - 1])];
  for (const reliability of reliabilities) {
    const inStructure = (row) => row.structure === reliability.structure;
    parts.push(...sizeFindings(sizes.filter(inStructure), reliability), ...patchFindings(patches.filter(inStructure)));
  }
  return parts;
}

function sizeFindings(sizes, { structure, icc, low, high, between }) {
  const table = tableOf("sizes", sizes, {
    Map: (row) => (row.session === "n/a" ? "Their map" : `Session ${row.session}`),
    [`Size, ${UNITS[sizes[0].unit] ?? sizes[0].unit}`]: (row) => figure(row.size),
    Percent: (row) => figure(row.percent, 2),
    "Others' mean": (row) => figure(row.cohort_percent, 2),
  });
  const reliability =
    icc === "n/a"
      ? "This study cannot tell how reliable this size is."
      : `Over the study's people, this percent has an ICC of ${figure(icc, 2)} [${figure(low, 2)}, ${figure(high, 2)}] between ${between}.`;
  return [tag("h3", {}, `Its size in ${structure}`), table, tag("p", { className: "note" }, reliability)];
}

function patchFindings(patches) {
  if (!patches.length) return [];
  const table = tableOf("patches", patches, {
    Patch: (row) => (row.hemi === "n/a" ? row.patch : `${row.patch} ${row.hemi}`),
    Size: (row) => figure(row.size),
    "Centre, mm": (row) => [row.x, row.y, row.z].map((mm) => figure(mm)).join(", "),
    Probability: (row) => figure(row.probability, 2),
    "Shift, mm": (row) => figure(row.shift, 1),
  });
  let note = "A patch is one connected piece.";
  if (patches.some((row) => row.shift !== "n/a")) note += ` Its shift is how far its centre moves between ${patches[0].between}.`;
  return [table, tag("p", { className: "note" }, note)];
}

/** Set out the rows of changes.tsv for one map. */
function changesBetweenSessions(changes) {
  return tableOf("changes", changes, {
    Sessions: (row) => `${row.first} to ${row.second}`,
    "Changed, %": (row) => figure(row.changed, 1),
    "By noise, %": (row) => figure(row.expected, 1),
    p: (row) => (parseFloat(row.p) < 0.001 ? "< 0.001" : figure(row.p, 3)),
  });
}
