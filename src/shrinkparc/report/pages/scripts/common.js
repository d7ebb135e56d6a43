// What the other scripts of a person's page have in common.
"use strict";

const ARRAY_TYPES = { uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, int32: Int32Array, float32: Float32Array };
const NO_ELEMENT = -1;

const byId = (id) => document.getElementById(id);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const clamp = (value, least, most) => Math.min(Math.max(value, least), most);

/** Round a number, or a table's cell, for the reader. What is missing is n/a, as in the tables. */
function figure(value, decimals = 0) {
  const number = parseFloat(value);
  if (Number.isNaN(number)) return "n/a";
  return number.toLocaleString("en", { minimumFractionDigits: decimals, maximumFractionDigits: decimals, signDisplay: "negative" });
}

/** Make an element. Strings among its children stay text. */
function tag(name, properties = {}, ...children) {
  const element = Object.assign(document.createElement(name), properties);
  element.append(...children);
  return element;
}

/** Show colours side by side. They go on a canvas, as the maps do, since a browser's forced dark mode changes all else. */
function strip(colours, className) {
  const canvas = tag("canvas", { className, width: colours.length, height: 1 });
  const pixels = Uint8ClampedArray.from(colours.flatMap((colour) => [...colour, 255]));
  const context = canvas.getContext("2d", { willReadFrequently: true }); // keeps hundreds of them off the graphics card
  context.putImageData(new ImageData(pixels, colours.length), 0, 0);
  return canvas;
}

const swatch = (colour) => strip([colour], "swatch");

/** Copy a record, with all that packing.py packed turned back into typed arrays and records. */
async function unpacked(record) {
  if (record === null || typeof record !== "object" || Array.isArray(record)) return record;
  if (typeof record.gzip === "string") {
    const text = atob(record.gzip);
    const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
    const content = new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
    return record.dtype === "json" ? content.json() : new ARRAY_TYPES[record.dtype](await content.arrayBuffer());
  }
  const copy = {};
  for (const [name, value] of Object.entries(record)) copy[name] = await unpacked(value);
  return copy;
}
