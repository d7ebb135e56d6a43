// One hemisphere in a pane. Angles are in degrees, as NiiVue takes them.
"use strict";

const BARE_CORTEX = 205; // the grey level outside the ROI
const BORDER_SHADE = 0.55;
const AZIMUTH_FROM = { left: 90, right: 270 };
const DEGREES_PER_KEY = 15;
const FILL = 0.92; // of the pane's width or height, which the hemisphere takes
const ONE_SIDED = 0.6; // a parcel's mean normal is at least this long if it can all be seen from one side
const FACING = 0.85; // the cosine from which a parcel faces the reader well enough
// NiiVue's own shaders brighten or darken a colour until it no longer matches the table of parcels.
const HEADLIGHT = `#version 300 es
precision highp float;
uniform float opacity;
in vec4 vClr;
in vec3 vN;
out vec4 color;
void main() { color = vec4(vClr.rgb * (0.55 + 0.45 * abs(normalize(vN).z)), opacity); }`;

const degrees = (radians) => (180 * radians) / Math.PI;

class CortexPane extends BrainPane {
  /** Open a pane whose usual view is from the left or from the right. */
  static async open(parent, side, seenFrom, mesh, listener) {
    const face = side === seenFrom ? "lateral" : "medial";
    const pane = Object.assign(new CortexPane(), { side, seenFrom, name: `${side}-${face}`, ...mesh });
    const options = { backColor: [1, 1, 1, 1], sliceType: niivue.SLICE_TYPE.RENDER };
    await pane.start(parent, `The ${side} hemisphere, ${face} view`, options, listener);
    pane.frame.dataset.view = `${side} ${face}`;
    pane.label = pane.frame.appendChild(tag("span", { className: "note" }));
    const colours = new Uint8Array(4 * mesh.vertices.length).fill(255);
    pane.mesh = new niivue.NVMesh(mesh.points, mesh.triangles, side, colours, 1, true, pane.viewer.gl);
    pane.mesh.meshShaderIndex = pane.viewer.setCustomMeshShader(HEADLIGHT);
    pane.viewer.meshes.push(pane.mesh); // `addMesh` would draw it, and it has no colours yet
    pane.viewer.setPivot3D();
    pane.view = "";
    new ResizeObserver(() => pane.draw()).observe(pane.frame);
    return pane;
  }

  /** Take another ROI: the element that each of the scans' vertices is. */
  place(elementOfVertex) {
    this.elements = Int32Array.from(this.vertices, (vertex) => elementOfVertex[vertex] ?? NO_ELEMENT);
  }

  get isTurned() {
    return this.azimuth !== AZIMUTH_FROM[this.seenFrom] || this.elevation !== 0;
  }

  /** The azimuth, the elevation and the zoom. The usual view is empty. */
  get view() {
    return this.isTurned || this.zoom > 1 ? [this.azimuth, this.elevation, this.zoom.toFixed(2)].join() : "";
  }

  set view(text) {
    const [azimuth, elevation, zoom] = numbersIn(text, 3) ?? [AZIMUTH_FROM[this.seenFrom], 0, 1];
    this.zoom = clamp(zoom, 1, MOST_ZOOM);
    this.turnTo(azimuth, elevation);
    this.draw();
  }

  turnTo(azimuth, elevation) {
    this.azimuth = ((Math.round(azimuth) % 360) + 360) % 360;
    this.elevation = clamp(Math.round(elevation), -90, 90);
    this.label.textContent = capitalised(this.side) + (this.isTurned ? ", turned" : "");
  }

  drag([fromX, fromY], [x, y]) {
    this.turnTo(this.azimuth + x - fromX, this.elevation + y - fromY);
  }

  press(rightward, upward) {
    this.turnTo(this.azimuth + DEGREES_PER_KEY * rightward, this.elevation - DEGREES_PER_KEY * upward);
  }

  roll(steps) {
    this.zoomBy(steps);
  }

  /** Return each point's x, y and depth as NiiVue would draw it now. The pane reaches from -1 to 1, with y upward. */
  projected(azimuth, elevation) {
    const { points, canvas } = this;
    const [matrix] = this.viewer.calculateMvpMatrix(null, [0, 0, canvas.clientWidth, canvas.clientHeight], azimuth, elevation);
    return [0, 1, 2].map((row) => {
      const [perX, perY, perZ, offset] = [0, 4, 8, 12].map((column) => matrix[column + row]);
      const values = new Float32Array(points.length / 3);
      for (let point = 0; point < values.length; point++) {
        values[point] = perX * points[3 * point] + perY * points[3 * point + 1] + perZ * points[3 * point + 2] + offset;
      }
      return values;
    });
  }

  /** Turn NiiVue's camera, and fit the hemisphere to the pane's shape. Turning never makes it larger than usual. */
  aim() {
    const { scene } = this.viewer;
    scene.volScaleMultiplier = 1;
    let reach = 0;
    for (const angles of [[AZIMUTH_FROM[this.seenFrom], 0], [this.azimuth, this.elevation]]) {
      const [xs, ys] = this.projected(...angles);
      for (let point = 0; point < xs.length; point++) reach = Math.max(reach, Math.abs(xs[point]), Math.abs(ys[point]));
    }
    scene.volScaleMultiplier = (this.zoom * FILL) / reach;
    scene.renderAzimuth = this.azimuth;
    scene.renderElevation = this.elevation;
  }

  /** Turn toward the wanted elements, if they lie on this pane's side and are seen at a slant. */
  goTo(isWanted) {
    this.view = "";
    const [x, y, z] = this.meanNormal(isWanted);
    const length = Math.hypot(x, y, z);
    const cosine = (this.seenFrom === "left" ? -x : x) / length;
    if (!(length >= ONE_SIDED && cosine >= 0 && cosine < FACING)) return;
    const isSteep = Math.abs(z) / length >= FACING; // then the azimuth would only spin the picture
    this.turnTo(isSteep ? this.azimuth : degrees(Math.atan2(-x, -y)), degrees(Math.asin(z / length)));
  }

  /** Average the outward normals of the wanted elements' triangles, by area. It is NaN if there are none. */
  meanNormal(isWanted) {
    const { points, triangles, elements } = this;
    const sum = [0, 0, 0];
    let area = 0;
    for (let first = 0; first < triangles.length; first += 3) {
      const [a, b, c] = triangles.subarray(first, first + 3);
      if (elements[a] === NO_ELEMENT || !isWanted(elements[a])) continue;
      const [u, v] = [b, c].map((end) => [0, 1, 2].map((axis) => points[3 * end + axis] - points[3 * a + axis]));
      const cross = [u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]];
      cross.forEach((part, axis) => (sum[axis] += part));
      area += Math.hypot(...cross);
    }
    return sum.map((part) => part / area);
  }

  /** Colour the elements, and darken the parcels' borders: an atlas may give neighbours nearly one colour. */
  paint({ colourOf, labels, scaleEnd }) {
    const { elements, triangles } = this;
    const onBorder = new Uint8Array(elements.length);
    const outlined = scaleEnd ? [] : labels; // on a scale, a dark line would pass for a low value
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
    this.draw();
  }

  /**
   * Find the foremost triangle under a pixel, and name its nearest corner. NiiVue's own picker rounds the depth, and
   * then drops what seems to lie outside the mesh's bounding box.
   */
  elementAt([pixelX, pixelY]) {
    const { triangles, canvas } = this;
    const x = (2 * pixelX) / canvas.clientWidth - 1;
    const y = 1 - (2 * pixelY) / canvas.clientHeight;
    const [xs, ys, depths] = this.projected(this.azimuth, this.elevation);
    const areaWith = (from, to) => (xs[from] - x) * (ys[to] - y) - (ys[from] - y) * (xs[to] - x);
    let point = null;
    let leastDepth = Infinity;
    for (let first = 0; first < triangles.length; first += 3) {
      const a = triangles[first];
      const b = triangles[first + 1];
      const c = triangles[first + 2];
      const weightA = areaWith(b, c);
      const weightB = areaWith(c, a);
      const weightC = areaWith(a, b);
      if (weightA < 0 || weightB < 0 || weightC < 0) continue; // it is elsewhere, or faces away
      const depth = (weightA * depths[a] + weightB * depths[b] + weightC * depths[c]) / (weightA + weightB + weightC);
      if (!(depth < leastDepth)) continue;
      leastDepth = depth;
      const weights = [weightA, weightB, weightC];
      point = [a, b, c][weights.indexOf(Math.max(...weights))];
    }
    if (point === null) return null;
    return { element: this.elements[point], where: `Vertex ${this.vertices[point]} of the ${this.side} hemisphere` };
  }

  /** The keyboard's cursor is the middle of the pane. */
  atCursor() {
    this.aim();
    return this.elementAt([this.canvas.clientWidth / 2, this.canvas.clientHeight / 2]);
  }
}
