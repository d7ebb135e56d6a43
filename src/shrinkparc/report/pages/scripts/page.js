// A person's page: it joins the controls, the address, the panes and the tables.
// STUDY is what shared.py gathers, and the element #maps holds what layers.py packs.
"use strict";

const MENUS = ["roi", "k", "method"]; // together, they choose a map
const READOUT_GAP = 16; // pixels from the pointer
const NO_WEBGL =
  "This browser gives no WebGL 2, so the maps cannot be drawn on the brain. Turn on its graphics acceleration, " +
  "or open the page in another browser. The study's report has pictures, and the bars below sum the maps up.";

class Page {
  maps = JSON.parse(byId("maps").textContent);
  hasWebGl = Boolean(document.createElement("canvas").getContext("webgl2"));
  address = new Address();
  table = new ParcelTable(this);
  cortexPanes = {}; // two for each side, opened when an ROI first needs them
  volumePane = null;
  rowsPane = new RowsPane(byId("unplaced"), this);
  brainPanes = []; // those that the chosen ROI has
  layerName = "own";
  picked = 0; // the label of the parcel that is shown alone, or 0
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
    const followAddress = () => {
      const choices = this.address.read();
      this.enqueue(() => this.show(choices));
    };
    const followMenus = () => {
      const map = MENUS.map((name) => byId(name).value).join("/");
      this.enqueue(() => this.show(this.choicesFor(map)));
    };
    window.onhashchange = followAddress;
    for (const name of MENUS) byId(name).onchange = followMenus;
    byId("session").onchange = ({ target }) => this.enqueue(() => this.showLayer(target.value || "own"));
    byId("reset").onclick = () => this.resetViews();
    byId("show-all").onclick = () => {
      byId("layers").firstElementChild.focus({ preventScroll: true }); // this button is about to go
      this.onPick(0);
    };
    byId("notice").hidden = true;
    byId("viewer").hidden = byId("tables").hidden = false;
    followAddress();
  }

  /** All that the reader has chosen, as the address holds it. */
  get choices() {
    const views = Object.fromEntries(this.brainPanes.map((pane) => [pane.name, pane.view]));
    const parcel = this.group.numbers[this.picked - 1];
    return { map: this.key, layer: this.layerName, parcel, ...this.table.choices, ...views };
  }

  /** Carry the choices over to another map. A view belongs to an ROI, and a parcel to an ROI and a k. */
  choicesFor(map) {
    const [roi, k] = map.split("/");
    if (roi !== this.map.roi) return { map, layer: this.layerName };
    return { ...this.choices, map, ...(Number(k) !== this.map.k && { parcel: null }) };
  }

  /** Show what the choices ask for, as far as this page has it. */
  async show(choices) {
    this.key = this.setMenus(choices.map.split("/"));
    for (const verdict of document.querySelectorAll(".verdict")) verdict.hidden = verdict.dataset.map !== this.key;
    const map = await unpacked(this.maps[this.key]);
    if (map.roi !== this.map?.roi) await this.openRoi(map.roi);
    this.map = map;
    this.group = this.roi.groups[map.k];
    this.picked = this.group.numbers.indexOf(parseInt(choices.parcel)) + 1;
    this.rowsPane.place(this.roi, this.group, this.hasWebGl ? this.roi.unplaced : this.group.labels.keys());
    for (const pane of this.brainPanes) pane.view = choices[pane.name];
    this.table.choices = choices;
    this.table.fill(map.tables.parcels, this.roi, this.group);
    byId("between-sessions").hidden = !map.tables.changes?.length;
    byId("changes").replaceWith(changesBetweenSessions(map.tables.changes ?? []));
    this.showPicked();
    this.offerLayers();
    this.showLayer(Object.hasOwn(this.layers, choices.layer) ? choices.layer : "own");
    if (!this.picked) return;
    this.rowsPane.goTo(this.isInPicked());
    this.table.reveal(this.picked);
  }

  /** Offer the k and the methods that the ROI has, and choose the wanted ones or else the first. Return the map's key. */
  setMenus(wanted) {
    let candidates = Object.values(this.maps);
    MENUS.forEach((name, position) => {
      const menu = byId(name);
      const values = [...new Set(candidates.map((map) => String(map[name])))];
      if (name !== "roi") menu.replaceChildren(...values.map((value) => new Option(value)));
      menu.value = values.includes(wanted[position]) ? wanted[position] : values[0];
      menu.parentElement.hidden = values.length < 2;
      candidates = candidates.filter((map) => String(map[name]) === menu.value);
    });
    return MENUS.map((name) => byId(name).value).join("/");
  }

  /** Open the panes that an ROI needs, and hide the others. */
  async openRoi(label) {
    const roi = await unpacked(STUDY.rois[label]);
    const sides = this.hasWebGl ? Object.keys(roi.hemispheres) : [];
    const box = this.hasWebGl ? roi.box : null;
    const lacksWebGl = !this.hasWebGl && roi.unplaced.length < Object.values(roi.groups)[0].labels.length;
    if (lacksWebGl) Object.assign(byId("notice"), { hidden: false, textContent: NO_WEBGL });
    byId("surfaces").hidden = !sides.length;
    byId("volume").hidden = !box;
    byId("unplaced").hidden = !roi.unplaced.length && !lacksWebGl;
    byId("reset").hidden = !sides.length && !box;
    byId("help").textContent = helpFor(roi, sides.length > 0, box);

    const panes = [];
    for (const side of ["left", "right"]) byId(side).hidden = !sides.includes(side);
    for (const side of sides) {
      this.cortexPanes[side] ??= await this.openCortex(side);
      for (const pane of this.cortexPanes[side]) pane.place(roi.hemispheres[side]);
      panes.push(...this.cortexPanes[side]);
    }
    if (box) {
      this.volumePane ??= await VolumePane.open(byId("volume"), this);
      await this.volumePane.place(box);
      panes.push(this.volumePane);
    }
    Object.assign(this, { roi, brainPanes: panes });
  }

  /** Open a hemisphere's medial view, and above it the lateral one. */
  async openCortex(side) {
    const mesh = await unpacked(STUDY.meshes[side]);
    const panes = [];
    for (const seenFrom of side === "left" ? ["right", "left"] : ["left", "right"]) {
      panes.push(await CortexPane.open(byId(side), side, seenFrom, mesh, this));
    }
    return panes;
  }

  /** Give each layer a button, but the sessions a menu, since there may be many. */
  offerLayers() {
    const buttons = [];
    const sessions = [];
    for (const [name, layer] of Object.entries(this.layers)) {
      const onclick = () => this.enqueue(() => this.showLayer(name));
      if (layer.session) sessions.push(new Option(layer.session, name));
      else buttons.push(tag("button", { value: name, onclick }, layer.title));
    }
    byId("layers").replaceChildren(...buttons);
    byId("session").replaceChildren(new Option("–", ""), ...sessions);
    byId("session").parentElement.hidden = !sessions.length;
  }

  showLayer(name) {
    this.layerName = name;
    const layer = this.layers[name];
    for (const pane of [...this.brainPanes, this.rowsPane]) pane.paint(layer);
    for (const button of byId("layers").children) button.ariaPressed = String(button.value === name);
    byId("session").value = layer.session ? name : "";
    byId("caption").textContent = layer.caption;
    byId("legend").replaceChildren(...legendOf(layer));
    this.onPoint(null);
    this.onMove();
  }

  /** Make the layers and the findings for the picked parcel, or for all. */
  showPicked() {
    const { map, roi, group, picked } = this;
    this.layers = layersOf(map, roi, group, picked);
    this.table.mark(picked);
    byId("picked").hidden = !picked;
    byId("picked-name").textContent = group.names[picked - 1] ?? "";
    byId("findings").replaceChildren(...(picked ? findingsOn(picked, map.tables, group) : []));
  }

  /** Return a test of whether the layer that is shown has an element in the picked parcel. */
  isInPicked() {
    const { labels } = this.layers[this.layerName];
    return (element) => labels[element] === this.picked;
  }

  /** Show one parcel alone, and bring it into view. Picking it again, or 0, shows all. */
  onPick(label) {
    this.enqueue(() => {
      this.picked = label === this.picked ? 0 : label;
      this.showPicked();
      this.showLayer(this.layerName);
      if (!this.picked) return this.resetViews(Object.values(this.cortexPanes).flat());
      for (const pane of [...this.brainPanes, this.rowsPane]) pane.goTo(this.isInPicked());
      byId("panes").scrollIntoView({ block: "nearest" }); // on a narrow screen, they are above the table
      this.onMove();
    });
  }

  resetViews(panes = this.brainPanes) {
    for (const pane of panes) pane.view = "";
    this.onMove();
  }

  onMove() {
    if (this.group) this.address.write(this.choices);
  }

  /** Name a place in the layer that is shown and in each of the others, near x and y in the window. Null hides that. */
  onPoint(place, x, y) {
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
    const { clientWidth, clientHeight } = document.documentElement;
    const fitsBelow = y + READOUT_GAP + readout.offsetHeight < clientHeight;
    readout.style.left = `${Math.max(Math.min(x + READOUT_GAP, clientWidth - readout.offsetWidth), 0)}px`;
    readout.style.top = `${fitsBelow ? y + READOUT_GAP : y - READOUT_GAP - readout.offsetHeight}px`;
  }
}

function legendOf({ key = {}, scaleEnd }) {
  if (!scaleEnd) return Object.entries(key).map(([word, colour]) => tag("span", {}, swatch(colour), word));
  return [tag("span", {}, "0", strip(STUDY.scale, "scale"), scaleEnd)];
}

function helpFor(roi, hasCortex, box) {
  const help = ["Point at a parcel for its name."];
  if (hasCortex) help.push("Drag a hemisphere to turn it. After a click, the arrows turn it and the wheel zooms.");
  if (box) help.push(`Click a slice, and the wheel or the arrows step through it. They lie on ${box.anatomy}, and left is left.`);
  if (hasCortex || box) help.push("The keys + and − zoom.");
  if (!byId("unplaced").hidden) help.push(`Each row holds the ${roi.noun} of one parcel of ${roi.start}; ← and → step through them.`);
  if (roi.unplaced.length && !roi.regions.length) help.push("To see them on the cortex, give the study a mesh.");
  return help.join(" ");
}

const page = new Page();
if (typeof STUDY !== "undefined" && typeof niivue !== "undefined") page.start(); // or else the notice stays
