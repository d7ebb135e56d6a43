// The panes of a person's page. Each shows an ROI's elements in colours that page.js gives it, and tells which
// element is under the pointer. NiiVue draws the cortex and the volume.
"use strict";

const NO_ELEMENT = -1;
const BARE_CORTEX = 205; // the grey level outside the ROI
const BORDER_SHADE = 0.55;
const OVERLAY_OPACITY = 0.85;
const AZIMUTH_FROM = { left: 90, right: 270 };
const NIFTI_RGBA = 2304; // a datatype. NiiVue misreads RGB where a row's bytes are no multiple of four.
// NiiVue's own shaders brighten or darken a colour until it no longer matches the table of parcels.
const HEADLIGHT = `#version 300 es
precision highp float;
uniform float opacity;
in vec4 vClr;
in vec3 vN;
out vec4 color;
void main() { color = vec4(vClr.rgb * (0.55 + 0.45 * abs(normalize(vN).z)), opacity); }`;
const VIEWER_OPTIONS = {
  logLevel: "error",
  loadingText: "",
  dragAndDropEnabled: false,
  scrollRequiresFocus: true, // the wheel scrolls the page until a pane is clicked
  viewModeHotKey: "",
  clipPlaneHotKey: "",
};

/** Make an element. Strings among its children stay text. */
function tag(name, properties = {}, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

function cssColour([red, green, blue]) {
  return `rgb(${red}, ${green}, ${blue})`;
}

/** Start NiiVue in a new pane. `pane.elementAt` is then asked about each place that is pointed at. */
async function startViewer(pane, parent, options, onPoint) {
  const canvas = tag("canvas");
  pane.frame = tag("div", { className: "pane" }, canvas);
  parent.append(pane.frame);
  pane.viewer = new niivue.Niivue({ ...VIEWER_OPTIONS, ...options });
  await pane.viewer.attachToCanvas(canvas, false); // antialiasing would blend the depths that picking reads

  let latest = null; // picking draws the scene, so it is done once a frame at most
  function point() {
    const event = latest;
    latest = null;
    if (!event) return;
    const scale = canvas.width / canvas.clientWidth;
    const box = canvas.getBoundingClientRect();
    onPoint(event, pane.elementAt([scale * (event.clientX - box.left), scale * (event.clientY - box.top)]));
  }
  for (const type of ["pointermove", "pointerup"]) {
    canvas.addEventListener(type, (event) => {
      if (event.buttons) return onPoint(event, null);
      if (!latest) requestAnimationFrame(point);
      latest = event;
    });
  }
  canvas.addEventListener("pointerleave", (event) => {
    if (event.pointerType === "touch") return;
    latest = null;
    onPoint(event, null);
  });
}

/** One hemisphere, first seen from the left or from the right. */
class CortexPane {
  static async open(parent, side, seenFrom, mesh, onPoint) {
    const pane = Object.assign(new CortexPane(), { side, seenFrom, ...mesh });
    const options = { backColor: [1, 1, 1, 1], sliceType: niivue.SLICE_TYPE.RENDER };
    await startViewer(pane, parent, options, onPoint);
    pane.frame.dataset.view = `${side} ${side === seenFrom ? "lateral" : "medial"}`;
    pane.frame.append(tag("span", { className: "note" }, side === "left" ? "Left" : "Right"));
    const colours = new Uint8Array(4 * mesh.vertices.length).fill(255);
    pane.mesh = new niivue.NVMesh(mesh.points, mesh.triangles, side, colours, 1, true, pane.viewer.gl);
    pane.mesh.meshShaderIndex = pane.viewer.setCustomMeshShader(HEADLIGHT);
    pane.viewer.addMesh(pane.mesh);
    return pane;
  }

  /** Take another ROI: the element that each of the scans' vertices is. */
  place(elementOfVertex) {
    this.elements = Int32Array.from(this.vertices, (vertex) => elementOfVertex[vertex] ?? NO_ELEMENT);
  }

  reset() {
    this.viewer.scene.volScaleMultiplier = 1.3;
    this.viewer.setRenderAzimuthElevation(AZIMUTH_FROM[this.seenFrom], 0);
  }

  /** Colour the elements, and darken the borders of `outlined`: an atlas may give neighbours nearly one colour. */
  paint(colourOf, outlined) {
    const { elements, triangles } = this;
    const onBorder = new Uint8Array(elements.length);
    for (let corner = 0; corner < triangles.length; corner++) {
      const next = corner % 3 === 2 ? corner - 2 : corner + 1;
      if (outlined[elements[triangles[corner]]] < outlined[elements[triangles[next]]]) onBorder[triangles[corner]] = 1;
    }
    elements.forEach((element, point) => {
      const colour = element === NO_ELEMENT ? null : colourOf(element);
      for (let channel = 0; channel < 3; channel++) {
        const shade = colour ? colour[channel] : BARE_CORTEX;
        this.mesh.rgba255[4 * point + channel] = onBorder[point] ? BORDER_SHADE * shade : shade;
      }
    });
    this.mesh.updateMesh(this.viewer.gl);
    this.viewer.drawScene();
  }

  /** NiiVue's depth picker moves its crosshair to the mesh under a pixel, and leaves it where there is none. */
  elementAt(pixel) {
    const { viewer } = this;
    viewer.scene.crosshairPos = [-1, -1, -1];
    viewer.mousePos = pixel;
    viewer.uiData.mouseDepthPicker = true;
    viewer.drawScene();
    if (viewer.scene.crosshairPos[0] < 0) return null;
    const [x, y, z] = viewer.frac2mm(viewer.scene.crosshairPos, 0, true);
    const [point] = this.mesh.indexNearestXYZmm(x, y, z);
    return { element: this.elements[point], where: `Vertex ${this.vertices[point]} of the ${this.side} hemisphere` };
  }
}

/** Three slices through a box of voxels. Its arrays are in RAS order, as NiiVue counts voxels. */
class VolumePane {
  static async open(parent, onPoint) {
    const pane = new VolumePane();
    const options = {
      isRadiologicalConvention: false,
      isNearestInterpolation: true,
      multiplanarShowRender: niivue.SHOW_RENDER.NEVER,
      multiplanarPadPixels: 6,
      dragMode: niivue.DRAG_MODE.pan,
      crosshairWidth: 0.5,
      crosshairWidthUnit: "percent",
      crosshairColor: [1, 1, 1, 0.7],
      fontColor: [1, 0.6, 0, 1],
    };
    await startViewer(pane, parent, options, onPoint);
    return pane;
  }

  /** Take another ROI's box. */
  async place(box) {
    this.box = box;
    const { shape, affine } = box;
    const sizes = [0, 1, 2].map((axis) => Math.hypot(affine[axis], affine[4 + axis], affine[8 + axis]));
    const shades = new Uint8Array(4 * box.greys.length).fill(255);
    const file = niivue.NVImage.createNiftiArray(shape, sizes, affine, NIFTI_RGBA, shades);
    if (this.image) this.viewer.removeVolume(this.image);
    this.image = await niivue.NVImage.new(file.buffer, "map.nii");
    this.viewer.addVolume(this.image);
  }

  reset() {
    this.viewer.scene.pan2Dxyzmm = [0, 0, 0, 1];
    this.goTo(() => true);
  }

  /** Move the crosshair to the wanted element whose three slices show the most of the others. */
  goTo(isWanted) {
    const { shape, elements } = this.box;
    const wanted = [];
    const counts = shape.map((length) => new Uint32Array(length));
    const voxelOf = (flat) => [flat % shape[0], Math.floor(flat / shape[0]) % shape[1], Math.floor(flat / shape[0] / shape[1])];
    elements.forEach((element, flat) => {
      if (element === NO_ELEMENT || !isWanted(element)) return;
      wanted.push(flat);
      voxelOf(flat).forEach((index, axis) => counts[axis][index]++);
    });
    let best = null;
    let mostShown = 0;
    for (const flat of wanted) {
      const voxel = voxelOf(flat);
      const shown = counts[0][voxel[0]] * counts[1][voxel[1]] * counts[2][voxel[2]];
      const isAsGoodAndCentral = shown === mostShown && offCentre(voxel, shape) < offCentre(best, shape);
      if (shown > mostShown || isAsGoodAndCentral) {
        best = voxel;
        mostShown = shown;
      }
    }
    if (best) this.viewer.scene.crosshairPos = this.viewer.vox2frac(best);
    this.viewer.drawScene();
  }

  paint(colourOf) {
    const { greys, elements } = this.box;
    const shades = this.image.img;
    for (let voxel = 0; voxel < greys.length; voxel++) {
      const colour = elements[voxel] === NO_ELEMENT ? null : colourOf(elements[voxel]);
      const grey = greys[voxel];
      for (let channel = 0; channel < 3; channel++) {
        shades[4 * voxel + channel] = colour ? grey + OVERLAY_OPACITY * (colour[channel] - grey) : grey;
      }
    }
    this.viewer.updateGLVolume();
  }

  elementAt(pixel) {
    const fraction = this.viewer.canvasPos2frac(pixel);
    if (fraction[0] < 0) return null;
    const { shape, elements } = this.box;
    const [i, j, k] = this.viewer.frac2vox(fraction);
    const [x, y, z] = Array.from(this.viewer.frac2mm(fraction, 0, true), Math.round);
    return { element: elements[i + shape[0] * (j + shape[1] * k)] ?? NO_ELEMENT, where: `At ${x}, ${y}, ${z} mm` };
  }
}

function offCentre(voxel, shape) {
  return Math.hypot(...voxel.map((index, axis) => index - shape[axis] / 2));
}

/** Elements that cannot be drawn in a brain: a row for each of the group's parcels, with its regions or a bar. */
class RowsPane {
  constructor(parent, onPoint) {
    Object.assign(this, { parent, onPoint });
    parent.addEventListener("pointerleave", (event) => onPoint(event, null));
  }

  /** Take the `elements` of an ROI, and sort them by a map of the group's. */
  place(roi, group, elements) {
    this.roi = roi;
    this.rows = group.names.map((name) => ({ name, elements: [] }));
    for (const element of elements) this.rows[group.labels[element] - 1].elements.push(element);
  }

  reset() {}

  paint(colourOf) {
    const filled = this.rows.filter((row) => row.elements.length);
    const content = (elements) => (this.roi.regions.length ? this.chips(elements, colourOf) : this.bar(elements, colourOf));
    this.parent.replaceChildren(
      ...filled.map((row) => tag("div", { className: "group" }, tag("span", {}, row.name), content(row.elements))),
    );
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
    const [red, green, blue] = colour ?? [235, 235, 235];
    const patch = tag("span", { onpointermove: (event) => this.onPoint(event, place) }, text);
    patch.style.background = cssColour([red, green, blue]);
    patch.style.color = 0.3 * red + 0.59 * green + 0.11 * blue > 130 ? "#000" : "#fff";
    return patch;
  }
}
