// A person's page: the choice of map and layer, the table of parcels, and the words for what is under the pointer.
// STUDY is what shared.py gathers, the element #maps holds what layers.py packs, and panes.js has the panes.
"use strict";

const ARRAY_TYPES = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, int32: Int32Array, float32: Float32Array };
const CHOICES = ["roi", "k", "method"];
const TOP_BYTE = 255; // of a confidence, which stands for any higher one too
const SUPPORT_CAPTIONS = {
  probability: "The chance that another such scan of this person gives the same parcel here.",
  confidence: "By how many standard deviations of the noise the parcel beats the next best. At 0, their own data did not decide.",
  weights: "The weight of the group's mean. Near 1, the map there is the group's and not this person's.",
};
const NO_WEBGL =
  "This browser gives no WebGL 2, so the maps cannot be drawn on the brain. Turn on its graphics acceleration, " +
  "or open the page in another browser. The study's report has pictures, and the bars below sum the maps up.";

const byId = (id) => document.getElementById(id);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const percent = (share) => (Number.isNaN(share) ? "n/a" : `${Math.round(100 * share)}%`);

/** Copy a record, with each array that packing.py packed turned back into a typed array. */
async function unpacked(record) {
  if (record === null || typeof record !== "object" || Array.isArray(record)) return record;
  if (typeof record.gzip === "string") {
    const text = atob(record.gzip);
    const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
    return new ARRAY_TYPES[record.dtype](await new Response(stream).arrayBuffer());
  }
  const copy = {};
  for (const [name, value] of Object.entries(record)) copy[name] = await unpacked(value);
  return copy;
}

/** List what can be shown of one map. A layer has a colour, a word and a label for each element. */
function layersOf(map, roi, group) {
  const labelsOf = (name) => map.departures[name].map((label, element) => label || group.labels[element]);
  const parcelLayer = (title, caption, labels) => ({
    title,
    caption,
    labels,
    colourOf: (element) => group.colours[labels[element] - 1],
    wordFor: (element) => group.names[labels[element] - 1],
  });
  const own = labelsOf("own");
  const differing = percent(map.departures.own.filter(Boolean).length / own.length);
  const layers = {
    own: parcelLayer("Their map", `This person's map. It differs from ${roi.start} at ${differing} of the ${roi.noun}.`, own),
    group: parcelLayer(
      capitalised(roi.start.replace("the ", "")),
      `${capitalised(roi.start)}, which is the same for everyone.`,
      group.labels,
    ),
  };
  layers.changes = {
    ...layers.own,
    title: "Changes",
    caption: `Their map, only at the ${differing} of the ${roi.noun} where it differs from ${roi.start}.`,
    colourOf: (element) => (map.departures.own[element] ? layers.own.colourOf(element) : null),
  };
  for (const support of Object.values(map.supports)) {
    layers[support.kind === "probability" ? "probability" : "support"] = supportLayer(support, own);
  }
  const fromHalf = "half of their data alone. Trust what both halves' maps have in common.";
  const others = {
    half1: ["Half 1", `The map from one ${fromHalf}`],
    half2: ["Half 2", `The map from the other ${fromHalf}`],
    held_out: ["Held-out map", "The raw map of their held-out data, which their own map has not seen."],
  };
  for (const [name, [title, caption]] of Object.entries(others)) {
    if (map.departures[name]) layers[name] = parcelLayer(title, caption, labelsOf(name));
  }
  return layers;
}

function supportLayer({ kind, values, step, top }, labels) {
  const { scale } = STUDY;
  const isConfidence = kind === "confidence";
  const wordForByte = (byte) => (byte * step).toFixed(isConfidence ? 1 : 2) + (byte === TOP_BYTE ? " or more" : "");
  return {
    title: capitalised(kind),
    caption: SUPPORT_CAPTIONS[kind],
    scaleEnd: isConfidence ? `${top} or more` : `${top}`,
    labels,
    colourOf: (element) => scale[Math.round(Math.min((values[element] * step) / top, 1) * (scale.length - 1))],
    wordFor: (element) => wordForByte(values[element]),
    rangeOf: (elements) => {
      const bytes = Uint8Array.from(elements, (element) => values[element]).sort();
      return [...new Set([bytes[0], bytes.at(-1)])].map(wordForByte).join(" to ");
    },
  };
}

class Page {
  maps = JSON.parse(byId("maps").textContent);
  hasWebGl = Boolean(document.createElement("canvas").getContext("webgl2"));
  onPoint = (event, place) => this.showReadout(event, place);
  cortexPanes = {}; // two for each side, opened when an ROI first needs them
  volumePane = null;
  rowsPane = new RowsPane(byId("unplaced"), this.onPoint);
  brainPanes = []; // those that the chosen ROI has
  layerName = "own";
  alone = 0; // the label of the parcel that is shown alone, or 0
  work = Promise.resolve();

  /** Do one thing after another, since unpacking takes a while. The page is marked busy meanwhile. */
  enqueue(task) {
    document.body.ariaBusy = "true";
    const work = this.work.then(task).catch((error) => {
      Object.assign(byId("notice"), { hidden: false, textContent: `The viewer failed: ${error.message}` });
      console.error(error);
    });
    this.work = work;
    work.then(() => (document.body.ariaBusy = String(this.work !== work)));
  }

  start() {
    const maps = Object.values(this.maps);
    const [wantedKey, wantedLayer] = location.hash.slice(1).split("@"); // as the person before was shown
    const first = maps.find((map) => CHOICES.map((name) => map[name]).join("/") === wantedKey) ?? maps[0];
    this.layerName = wantedLayer ?? "own";
    for (const name of CHOICES) {
      const select = byId(name);
      if (name !== "roi") select.append(new Option(first[name]));
      select.value = first[name];
      select.onchange = () => this.enqueue(() => this.showMap());
    }
    byId("reset").onclick = () => this.brainPanes.forEach((pane) => pane.reset());
    byId("notice").hidden = true;
    byId("viewer").hidden = false;
    this.enqueue(() => this.showMap());
  }

  /** Offer the k and the methods that the chosen ROI has, and return the chosen map's key. */
  chosenKey() {
    let candidates = Object.values(this.maps);
    for (const name of CHOICES) {
      const select = byId(name);
      const values = [...new Set(candidates.map((map) => String(map[name])))];
      if (name !== "roi") {
        const chosen = select.value;
        select.replaceChildren(...values.map((value) => new Option(value, value, false, value === chosen)));
      }
      select.parentElement.hidden = values.length < 2;
      candidates = candidates.filter((map) => String(map[name]) === select.value);
    }
    return CHOICES.map((name) => byId(name).value).join("/");
  }

  async showMap() {
    this.key = this.chosenKey();
    const map = await unpacked(this.maps[this.key]);
    for (const verdict of document.querySelectorAll(".verdict")) verdict.hidden = verdict.dataset.map !== this.key;
    if (map.roi !== this.roiLabel) await this.showRoi(map.roi);
    const group = this.roi.groups[map.k];
    if (group !== this.group) this.alone = 0;
    this.group = group;
    const unplaced = this.hasWebGl ? this.roi.unplaced : group.labels.keys();
    this.rowsPane.place(this.roi, group, unplaced);
    this.layers = layersOf(map, this.roi, group);
    byId("layers").replaceChildren(
      ...Object.entries(this.layers).map(([name, layer]) =>
        tag("button", { value: name, onclick: () => this.enqueue(() => this.showLayer(name)) }, layer.title),
      ),
    );
    this.listParcels();
    this.showLayer(Object.hasOwn(this.layers, this.layerName) ? this.layerName : "own");
  }

  /** Open the panes that an ROI needs, and hide the others. */
  async showRoi(label) {
    byId("readout").hidden = true;
    const roi = await unpacked(STUDY.rois[label]);
    const sides = this.hasWebGl ? Object.keys(roi.hemispheres) : [];
    const box = this.hasWebGl ? roi.box : null;
    const lacksWebGl = !this.hasWebGl && roi.unplaced.length < Object.values(roi.groups)[0].labels.length;
    if (lacksWebGl) Object.assign(byId("notice"), { hidden: false, textContent: NO_WEBGL });
    byId("surfaces").hidden = !sides.length;
    byId("volume").hidden = !box;
    byId("unplaced").hidden = !roi.unplaced.length && !lacksWebGl;

    this.brainPanes = [];
    for (const side of sides) {
      this.cortexPanes[side] ??= await this.openCortex(side);
      for (const pane of this.cortexPanes[side]) pane.place(roi.hemispheres[side]);
      this.brainPanes.push(...this.cortexPanes[side]);
    }
    for (const pane of Object.values(this.cortexPanes).flat()) pane.frame.hidden = !sides.includes(pane.side);
    if (box) {
      this.volumePane ??= await VolumePane.open(byId("volume"), this.onPoint);
      await this.volumePane.place(box);
      this.brainPanes.push(this.volumePane);
    }
    for (const pane of this.brainPanes) pane.reset();

    const help = ["Point at a parcel for its name."];
    if (sides.length) help.push("Drag a hemisphere to turn it. After a click, the wheel zooms.");
    if (box) help.push(`Click a slice to move the others. They lie on ${box.anatomy}, and left is left.`);
    if (!byId("unplaced").hidden) help.push(`Each row holds the ${roi.noun} of one parcel of ${roi.start}.`);
    if (roi.unplaced.length && !roi.regions.length) help.push("To see them on the cortex, give the study a mesh.");
    byId("help").textContent = help.join(" ");
    byId("reset").hidden = !this.brainPanes.length;
    Object.assign(this, { roi, roiLabel: label });
  }

  async openCortex(side) {
    const mesh = await unpacked(STUDY.meshes[side]);
    const panes = [];
    for (const seenFrom of side === "left" ? ["left", "right"] : ["right", "left"]) {
      const pane = await CortexPane.open(byId("surfaces"), side, seenFrom, mesh, this.onPoint);
      pane.frame.style.order = 2 * (side !== seenFrom) + (side === "right"); // lateral above medial, and left is left
      panes.push(pane);
    }
    return panes;
  }

  showLayer(name) {
    this.layerName = name;
    const layer = this.layers[name];
    const { alone } = this;
    const colourOf = (element) => (alone && layer.labels[element] !== alone ? null : layer.colourOf(element));
    const outlined = layer.scaleEnd ? [] : layer.labels; // on a scale, a dark line would pass for a low value
    for (const pane of [...this.brainPanes, this.rowsPane]) pane.paint(colourOf, outlined);

    for (const button of byId("layers").children) button.ariaPressed = String(button.value === name);
    for (const button of byId("parcels").querySelectorAll("button")) button.ariaPressed = String(+button.value === alone);
    for (const link of document.querySelectorAll(".neighbour")) link.hash = `${this.key}@${name}`;
    byId("readout").hidden = true;
    byId("caption").replaceChildren(layer.caption);
    if (layer.scaleEnd) {
      const colours = tag("span");
      colours.style.background = `linear-gradient(to right, ${STUDY.scale.map(cssColour).join(", ")})`;
      byId("caption").append(tag("div", { id: "scale" }, "0", colours, layer.scaleEnd));
    }
    if (alone) {
      const showAll = tag("button", { onclick: () => this.enqueue(() => this.showAlone(0)) }, "Show all");
      byId("caption").append(tag("div", {}, `Only ${this.group.names[alone - 1]} is shown. `, showAll));
    }
  }

  /** Show one parcel alone, or all of them again. */
  showAlone(label) {
    this.alone = label === this.alone ? 0 : label;
    this.showLayer(this.layerName);
    if (!this.alone) return;
    const { labels } = this.layers[this.layerName];
    if (this.brainPanes.includes(this.volumePane)) this.volumePane.goTo((element) => labels[element] === label);
    window.scrollTo({ top: 0 });
  }

  /** Fill the table of parcels: their sizes, and how far two maps agree on each. */
  listParcels() {
    const { own, group, half1, half2 } = this.layers;
    const { names, colours } = this.group;
    const shared = (first, second) => {
      const counts = new Uint32Array(names.length);
      first.labels.forEach((label, element) => (counts[label - 1] += label === second.labels[element]));
      return counts;
    };
    const sizes = (layer) => Array.from(shared(layer, layer), (count) => count.toLocaleString("en"));
    const dice = (first, second) => {
      const [firstSizes, secondSizes] = [shared(first, first), shared(second, second)];
      return Array.from(shared(first, second), (both, n) => percent((2 * both) / (firstSizes[n] + secondSizes[n])));
    };
    const columns = {
      [`Their ${this.roi.noun}`]: sizes(own),
      [`In ${this.roi.start}`]: sizes(group),
      [`Dice with ${this.roi.start}`]: dice(own, group),
    };
    if (half1 && half2) columns["Dice between halves"] = dice(half1, half2);

    const rows = names.map((name, n) => {
      const swatch = tag("span", { className: "swatch" });
      swatch.style.background = cssColour(colours[n]);
      const button = tag("button", { value: n + 1, onclick: () => this.enqueue(() => this.showAlone(n + 1)) }, swatch, name);
      return tag("tr", {}, tag("td", {}, button), ...Object.values(columns).map((column) => tag("td", {}, column[n])));
    });
    const heading = tag("tr", {}, ...["Parcel", ...Object.keys(columns)].map((title) => tag("th", {}, title)));
    byId("parcels").replaceChildren(tag("table", {}, heading, ...rows));
  }

  /** Name what is under the pointer in the layer that is shown, and in each of the others. */
  showReadout(event, place) {
    const readout = byId("readout");
    readout.hidden = !place || document.body.ariaBusy === "true";
    if (readout.hidden) return;
    const shown = this.layers[this.layerName];
    const isMapped = place.element !== NO_ELEMENT;
    let headline = isMapped ? shown.wordFor(place.element) : "No parcel";
    if (place.members && shown.rangeOf) headline = shown.rangeOf(place.members);
    readout.replaceChildren(tag("strong", {}, headline));
    for (const layer of isMapped && !place.members ? Object.values(this.layers) : []) {
      if (layer.wordFor !== shown.wordFor && layer !== this.layers.changes) {
        readout.append(tag("div", {}, `${layer.title}: ${layer.wordFor(place.element)}`));
      }
    }
    readout.append(tag("div", { className: "note" }, place.where));
    const fitsBelow = event.clientY + 16 + readout.offsetHeight < window.innerHeight;
    readout.style.left = `${Math.min(event.clientX + 16, window.innerWidth - readout.offsetWidth - 20)}px`;
    readout.style.top = `${fitsBelow ? event.clientY + 16 : event.clientY - 16 - readout.offsetHeight}px`;
  }
}

const page = new Page();
if (typeof STUDY !== "undefined" && typeof niivue !== "undefined") page.start(); // or else the notice stays
