// A pane shows an ROI's elements in a layer's colours, and tells its `listener` what is pointed at (`onPoint`) and
// when its view has moved (`onMove`). cortex.js and volume.js have the two kinds of BrainPane, which NiiVue draws.
"use strict";

const NO_COLOUR = [235, 235, 235];
const ZOOM_STEP = 1.2;
const MOST_ZOOM = 6;
const ZOOM_KEYS = { "+": 1, "=": 1, "-": -1 };
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }; // rightward, upward
const VIEWER_OPTIONS = { logLevel: "error", loadingText: "", interactive: false }; // NiiVue's controls trap the wheel

/**
 * A canvas, with its controls. A subclass has `aim`, `drag`, `roll`, `press`, `zoomBy`, `elementAt` and `atCursor`,
 * and a `view` that is text for the address. Pixels count from the canvas's top left corner, in the page's units.
 */
class BrainPane {
  isDrawDue = false;

  async start(parent, description, options, listener) {
    this.listener = listener;
    this.canvas = tag("canvas", { tabIndex: 0, role: "application", ariaLabel: description });
    this.frame = tag("div", { className: "pane" }, this.canvas);
    parent.prepend(this.frame);
    this.viewer = new niivue.Niivue({ ...VIEWER_OPTIONS, ...options });
    await this.viewer.attachToCanvas(this.canvas, false);
    this.listenToPointer();
    this.listenToWheelAndKeys();
  }

  /** Draw at the next frame, however often this is called until then. */
  draw() {
    if (this.isDrawDue) return;
    this.isDrawDue = true;
    requestAnimationFrame(() => {
      this.isDrawDue = false;
      if (!this.canvas.clientWidth) return; // it is hidden
      this.aim();
      this.viewer.drawScene();
    });
  }

  moved() {
    this.draw();
    this.listener.onMove();
  }

  pixelOf(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  listenToPointer() {
    const { canvas, listener } = this;
    const point = (event) => listener.onPoint(this.elementAt(this.pixelOf(event)), event.clientX, event.clientY);
    let last = null; // the pixel of a pointer that is held down
    const drag = (event) => {
      const pixel = this.pixelOf(event);
      this.drag(last ?? pixel, pixel);
      last = pixel;
      listener.onPoint(null);
      this.moved();
    };
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      canvas.setPointerCapture(event.pointerId);
      drag(event);
    };
    canvas.onpointermove = (event) => (last ? drag(event) : point(event));
    canvas.onpointerup = point;
    canvas.onlostpointercapture = () => (last = null);
    canvas.onpointerleave = (event) => event.pointerType === "touch" || listener.onPoint(null);
    canvas.onblur = () => listener.onPoint(null);
  }

  listenToWheelAndKeys() {
    const { canvas, listener } = this;
    const onWheel = (event) => {
      if (document.activeElement !== canvas || event.ctrlKey || !event.deltaY) return; // the wheel is the page's
      event.preventDefault();
      this.roll(-Math.sign(event.deltaY), this.pixelOf(event));
      listener.onPoint(null);
      this.moved();
    };
    canvas.addEventListener("wheel", onWheel, { passive: false });
    canvas.onkeydown = (event) => {
      if (event.ctrlKey || event.metaKey || event.altKey) return; // the browser's, such as Back
      if (event.key === "Escape") return canvas.blur();
      if (event.key in ARROWS) this.press(...ARROWS[event.key]);
      else if (event.key in ZOOM_KEYS) this.zoomBy(ZOOM_KEYS[event.key]);
      else return;
      event.preventDefault();
      this.moved();
      this.tellOfCursor(canvas);
    };
  }

  /** Say what is at the keyboard's cursor, below the control that moved it. */
  tellOfCursor(control) {
    const { left, bottom } = control.getBoundingClientRect();
    this.listener.onPoint(this.atCursor(), left, bottom);
  }

  zoomBy(steps) {
    this.zoom = clamp(this.zoom * ZOOM_STEP ** steps, 1, MOST_ZOOM);
  }
}

/** Elements that cannot be drawn in a brain: a row for each of the group's parcels, with its regions or a bar. */
class RowsPane {
  patches = []; // each has its `place`
  cursor = -1; // the keyboard's, among them

  constructor(parent, listener) {
    Object.assign(this, { parent, listener });
    parent.onpointerleave = parent.onblur = () => listener.onPoint(null);
    parent.onkeydown = (event) => {
      if (event.altKey || !["ArrowLeft", "ArrowRight"].includes(event.key)) return;
      event.preventDefault();
      this.moveCursor(ARROWS[event.key][0]);
    };
  }

  /** Take the `elements` of an ROI, and sort them by a map of the group's. */
  place(roi, group, elements) {
    this.roi = roi;
    this.rows = group.names.map((name) => ({ name, elements: [] }));
    for (const element of elements) this.rows[group.labels[element] - 1].elements.push(element);
  }

  paint({ colourOf }) {
    this.patches = [];
    this.cursor = -1;
    const filled = this.rows.filter((row) => row.elements.length);
    const content = (elements) => (this.roi.regions.length ? this.chips(elements, colourOf) : this.bar(elements, colourOf));
    this.parent.replaceChildren(
      ...filled.map((row) => tag("div", { className: "group" }, tag("span", {}, row.name), content(row.elements))),
    );
  }

  /** Scroll to the first of the wanted elements. */
  goTo(isWanted) {
    const first = this.patches.find((patch) => isWanted(patch.place.element));
    if (first) this.parent.scrollTop = first.closest(".group").offsetTop;
  }

  moveCursor(step) {
    this.patches[this.cursor]?.classList.remove("cursor");
    this.cursor = clamp(this.cursor + step, 0, this.patches.length - 1);
    const patch = this.patches[this.cursor];
    patch.classList.add("cursor");
    patch.scrollIntoView({ block: "nearest" });
    const { left, bottom } = patch.getBoundingClientRect();
    this.listener.onPoint(patch.place, left, bottom);
  }

  chips(elements, colourOf) {
    const chips = elements.map((element) => {
      const name = this.roi.regions[element];
      return this.patch(colourOf(element), { element, where: `Region ${name}` }, name);
    });
    return tag("div", { className: "chips" }, ...chips);
  }

  bar(elements, colourOf) {
    const byColour = new Map(); // each parcel, and each step of the scale, has one array as its colour
    for (const element of elements) {
      const colour = colourOf(element);
      if (!byColour.has(colour)) byColour.set(colour, []);
      byColour.get(colour).push(element);
    }
    const largestFirst = [...byColour].sort((first, second) => second[1].length - first[1].length);
    const segments = largestFirst.map(([colour, members]) => {
      const where = `${members.length} of this row's ${elements.length} ${this.roi.noun}`;
      const segment = this.patch(colour, { element: members[0], members, where }, "");
      segment.style.flexGrow = members.length;
      return segment;
    });
    return tag("div", { className: "bar" }, ...segments);
  }

  patch(colour, place, text) {
    const onpointermove = (event) => this.listener.onPoint(place, event.clientX, event.clientY);
    const patch = tag("span", { place, onpointermove }, strip([colour ?? NO_COLOUR], "fill"), text);
    this.patches.push(patch);
    return patch;
  }
}
