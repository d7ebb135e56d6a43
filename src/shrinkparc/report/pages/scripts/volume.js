// Three slices through a box of voxels, with a slider for each. The box is in RAS order, as NiiVue counts voxels.
// It is drawn in *cells*: each of the scan's voxels is `box.parts` of them along each edge.
"use strict";

const OVERLAY_OPACITY = 0.85;
const NIFTI_RGBA = 2304; // a datatype. NiiVue misreads RGB where a row's bytes are no multiple of four.
const AXIS_OF_SLICE = [2, 1, 0]; // by NiiVue's types of slice: axial, coronal, sagittal

class VolumePane extends BrainPane {
  name = "slices";
  axis = 2; // along which the arrows step: that of the slice that was last clicked or rolled
  zoom = 1;

  static async open(parent, listener) {
    const pane = new VolumePane();
    const options = {
      isRadiologicalConvention: false,
      isNearestInterpolation: true,
      multiplanarShowRender: niivue.SHOW_RENDER.NEVER,
      multiplanarPadPixels: 6,
      crosshairWidth: 0.5,
      crosshairWidthUnit: "percent",
      crosshairColor: [1, 1, 1, 0.7],
      fontColor: [1, 0.6, 0, 1],
    };
    await pane.start(parent, "Three slices through the brain", options, listener);
    pane.sliders = [...parent.querySelectorAll("input")];
    pane.sliders.forEach((slider, axis) => {
      slider.oninput = () => {
        pane.step(axis, slider.valueAsNumber - pane.voxel[axis]);
        pane.moved();
      };
      slider.onkeyup = (event) => event.key in ARROWS && pane.tellOfCursor(slider);
      slider.onblur = () => listener.onPoint(null);
    });
    return pane;
  }

  /** Take another ROI's box. */
  async place(box) {
    const { shape, affine } = box;
    const sizes = [0, 1, 2].map((axis) => Math.hypot(affine[axis], affine[4 + axis], affine[8 + axis]));
    const shades = new Uint8Array(4 * box.greys.length).fill(255);
    const file = niivue.NVImage.createNiftiArray(shape, sizes, affine, NIFTI_RGBA, shades);
    const image = await niivue.NVImage.new(file.buffer, "map.nii");
    if (this.image) this.viewer.removeVolume(this.image);
    this.viewer.addVolume(image);
    Object.assign(this, { box, image, shape: shape.map((cells) => cells / box.parts) });
    this.sliders.forEach((slider, axis) => (slider.max = this.shape[axis] - 1));
    this.usualVoxel = this.bestVoxel(() => true);
    this.view = "";
  }

  /** The crosshair's voxel and the zoom. The usual view is empty. */
  get view() {
    const isUsual = this.voxel.join() === this.usualVoxel.join() && this.zoom === 1;
    return isUsual ? "" : [...this.voxel, this.zoom.toFixed(2)].join();
  }

  set view(text) {
    const [i, j, k, zoom] = numbersIn(text, 4) ?? [...this.usualVoxel, 1];
    this.zoom = clamp(zoom, 1, MOST_ZOOM);
    this.moveTo([i, j, k]);
    this.keepCrosshairInSight();
    this.draw();
  }

  /** Move the crosshair and the sliders to a voxel, or to the nearest that the box has. */
  moveTo(voxel) {
    this.voxel = voxel.map((index, axis) => clamp(Math.round(index), 0, this.shape[axis] - 1));
    this.viewer.scene.crosshairPos = this.voxel.map((index, axis) => (index + 0.5) / this.shape[axis]);
    const mm = this.mmOf(this.voxel);
    this.sliders.forEach((slider, axis) => {
      slider.value = this.voxel[axis];
      slider.ariaValueText = slider.nextElementSibling.textContent = `${mm[axis]} mm`;
    });
  }

  /** Zoom about the crosshair. A click does not, or the slice would slip away under the pointer. */
  keepCrosshairInSight() {
    const { scene } = this.viewer;
    const [x, y, z] = Array.from(this.viewer.frac2mm(scene.crosshairPos), (mm) => mm * (1 - this.zoom));
    scene.pan2Dxyzmm = [x, y, z, this.zoom];
  }

  aim() {} // NiiVue fits slices to the pane by itself

  step(axis, steps) {
    this.axis = axis;
    this.moveTo(this.voxel.with(axis, this.voxel[axis] + steps));
    this.keepCrosshairInSight();
  }

  drag(from, pixel) {
    const voxel = this.voxelAt(pixel);
    if (!voxel) return;
    this.axis = this.axisAt(pixel);
    this.moveTo(voxel);
  }

  press(rightward, upward) {
    this.step(this.axis, rightward + upward);
  }

  roll(steps, pixel) {
    this.step(this.axisAt(pixel), steps);
  }

  zoomBy(steps) {
    super.zoomBy(steps);
    this.keepCrosshairInSight();
  }

  goTo(isWanted) {
    this.moveTo(this.bestVoxel(isWanted) ?? this.voxel);
    this.keepCrosshairInSight();
    this.draw();
  }

  /** Find the wanted voxel whose three slices show the most of the others; of equals, the most central. Or null. */
  bestVoxel(isWanted) {
    const { shape } = this;
    const wanted = [];
    const counts = shape.map((length) => new Uint32Array(length));
    for (let flat = 0; flat < shape[0] * shape[1] * shape[2]; flat++) {
      const voxel = [flat % shape[0], Math.floor(flat / shape[0]) % shape[1], Math.floor(flat / shape[0] / shape[1])];
      const element = this.elementOf(voxel);
      if (element === NO_ELEMENT || !isWanted(element)) continue;
      wanted.push(voxel);
      voxel.forEach((index, axis) => counts[axis][index]++);
    }
    const offCentre = (voxel) => Math.hypot(...voxel.map((index, axis) => index - shape[axis] / 2));
    let best = null;
    let mostShown = 0;
    for (const voxel of wanted) {
      const shown = counts[0][voxel[0]] * counts[1][voxel[1]] * counts[2][voxel[2]];
      if (shown > mostShown || (shown === mostShown && offCentre(voxel) < offCentre(best))) {
        best = voxel;
        mostShown = shown;
      }
    }
    return best;
  }

  paint({ colourOf }) {
    const { greys, elements } = this.box;
    const shades = this.image.img;
    for (let cell = 0; cell < greys.length; cell++) {
      const colour = elements[cell] === NO_ELEMENT ? null : colourOf(elements[cell]);
      const grey = greys[cell];
      for (let channel = 0; channel < 3; channel++) {
        shades[4 * cell + channel] = colour ? grey + OVERLAY_OPACITY * (colour[channel] - grey) : grey;
      }
    }
    this.viewer.updateGLVolume();
  }

  elementOf([i, j, k]) {
    const { shape, elements, parts } = this.box;
    return elements[parts * (i + shape[0] * (j + shape[1] * k))];
  }

  /** Return the x, y and z of a voxel's centre, to a tenth of a millimetre. */
  mmOf(voxel) {
    const { affine, parts } = this.box;
    const [i, j, k] = voxel.map((index) => parts * index + (parts - 1) / 2);
    return [0, 4, 8].map((row) => {
      const mm = affine[row] * i + affine[row + 1] * j + affine[row + 2] * k + affine[row + 3];
      return Math.round(10 * mm) / 10;
    });
  }

  inCanvasUnits(pixel) {
    return pixel.map((length) => (length * this.canvas.width) / this.canvas.clientWidth);
  }

  /** Return the axis across the slice under a pixel. Between the slices, it stays as it is. */
  axisAt(pixel) {
    const slice = this.viewer.screenSlices[this.viewer.tileIndex(...this.inCanvasUnits(pixel))];
    return AXIS_OF_SLICE[slice?.axCorSag] ?? this.axis;
  }

  voxelAt(pixel) {
    const fractions = Array.from(this.viewer.canvasPos2frac(this.inCanvasUnits(pixel)));
    if (fractions.some((fraction) => fraction < 0 || fraction >= 1)) return null;
    return fractions.map((fraction, axis) => Math.floor(fraction * this.shape[axis]));
  }

  describe(voxel) {
    return { element: this.elementOf(voxel), where: `At ${this.mmOf(voxel).join(", ")} mm` };
  }

  elementAt(pixel) {
    const voxel = this.voxelAt(pixel);
    return voxel && this.describe(voxel);
  }

  atCursor() {
    return this.describe(this.voxel);
  }
}
