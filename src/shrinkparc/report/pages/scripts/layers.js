// The layers of one map, which layers.py packs. A layer has a title, a caption, and for each element a label, a
// colour (null for none) and a word. Some have a legend: a `scaleEnd`, or a `key` from words to colours.
"use strict";

const TOP_BYTE = 255; // of a confidence, which stands for any higher one too
const CHANGE_COLOURS = { Gained: [0, 114, 178], Lost: [230, 159, 0], Kept: [204, 121, 167] }; // grey is the anatomy's
const SUPPORT_CAPTIONS = {
  probability: "The chance that another such scan of this person gives the same parcel here.",
  confidence: "By how many standard deviations of the noise the parcel beats the next best. At 0, their own data did not decide.",
  weights: "The weight of the group's mean. Near 1, the map there is the group's and not this person's.",
};

/** Make a map's layers, by name. `picked` is the label of the one parcel to show, or 0 for all. */
function layersOf(map, roi, group, picked) {
  const isShown = (label) => !picked || label === picked;
  const labelsOf = (departures) => departures.map((label, element) => label || group.labels[element]);
  const parcelLayer = (title, caption, labels) => ({
    title,
    caption,
    labels,
    colourOf: (element) => (isShown(labels[element]) ? group.colours[labels[element] - 1] : null),
    wordFor: (element) => group.names[labels[element] - 1],
  });

  const own = labelsOf(map.departures.own);
  const sumOf = (column) => figure(map.tables.parcels.reduce((sum, row) => sum + Number(row[column]), 0));
  const difference = `differs from ${roi.start} at ${sumOf("gained")} of the ${sumOf("elements")} ${roi.noun}`;
  const layers = {
    own: parcelLayer("Their map", `This person's map. It ${difference}.`, own),
    group: parcelLayer(
      capitalised(roi.start.replace("the ", "")),
      `${capitalised(roi.start)}, which is the same for everyone.`,
      group.labels,
    ),
  };
  layers.changes = {
    ...layers.own,
    title: "Changes",
    caption: `Their map, only where it departs. It ${difference}.`,
    colourOf: (element) => (map.departures.own[element] ? layers.own.colourOf(element) : null),
    ...(picked && gainsAndLosses(map, roi, group, own, picked)),
  };

  for (const support of Object.values(map.supports)) {
    const name = support.kind === "probability" ? "probability" : "support";
    layers[name] = supportLayer(support, own, (element) => isShown(own[element]));
  }
  if (picked && map.rivals) layers.probability = parcelProbabilityLayer(map, group, own, picked);

  const fromHalf = "half of their data alone. Trust what both halves' maps have in common.";
  const others = {
    half1: ["Half 1", `The map from one ${fromHalf}`],
    half2: ["Half 2", `The map from the other ${fromHalf}`],
    held_out: ["Held-out map", "The raw map of their held-out data, which their own map has not seen."],
  };
  for (const [name, [title, caption]] of Object.entries(others)) {
    if (map.departures[name]) layers[name] = parcelLayer(title, caption, labelsOf(map.departures[name]));
  }
  for (const [name, { session, departures }] of Object.entries(map.sessions)) {
    const layer = parcelLayer(`Session ${session}`, `The map from session ${session} alone.`, labelsOf(departures));
    layers[name] = { ...layer, session };
  }
  return layers;
}

/** What the layer of changes shows of one parcel: where it has gained, lost and kept ground. */
function gainsAndLosses(map, roi, group, own, picked) {
  const fateOf = (element) => {
    if (own[element] === picked) return group.labels[element] === picked ? "Kept" : "Gained";
    return group.labels[element] === picked ? "Lost" : null;
  };
  const row = rowsOfParcel(map.tables.parcels, group, picked)[0];
  return {
    caption:
      `Against ${roi.start}, it has gained ${figure(row.gained)} ${roi.noun} and lost ${figure(row.lost)}, ` +
      `which leaves ${figure(row.elements)}.`,
    key: CHANGE_COLOURS,
    labels: own.map((_, element) => (fateOf(element) ? picked : 0)),
    colourOf: (element) => CHANGE_COLOURS[fateOf(element)] ?? null,
    wordFor: (element) => fateOf(element) ?? "Another parcel",
  };
}

function supportLayer({ kind, values, step, top }, labels, isShown) {
  const { scale } = STUDY;
  const isConfidence = kind === "confidence";
  const wordForByte = (byte) => (byte * step).toFixed(isConfidence ? 1 : 2) + (byte === TOP_BYTE ? " or more" : "");
  const colourOfByte = (byte) => scale[Math.round(Math.min((byte * step) / top, 1) * (scale.length - 1))];
  return {
    title: capitalised(kind),
    caption: SUPPORT_CAPTIONS[kind],
    scaleEnd: isConfidence ? `${top} or more` : `${top}`,
    labels,
    colourOf: (element) => (isShown(element) ? colourOfByte(values[element]) : null),
    wordFor: (element) => wordForByte(values[element]),
    rangeOf: (elements) => {
      const bytes = Uint8Array.from(elements, (element) => values[element]).sort();
      return [...new Set([bytes[0], bytes.at(-1)])].map(wordForByte).join(" to ");
    },
  };
}

/** One parcel's probability, within it and beyond its border. */
function parcelProbabilityLayer({ supports, rivals }, group, own, picked) {
  const values = supports.probability.values.map((byte, element) => (own[element] === picked ? byte : 0));
  let entry = 0;
  rivals.counts.forEach((count, element) => {
    for (const end = entry + count; entry < end; entry++) {
      if (rivals.labels[entry] === picked) values[element] = rivals.values[entry];
    }
  });
  const layer = supportLayer({ ...supports.probability, values }, own, (element) => values[element] > 0);
  const faint = `Under ${rivals.least}`;
  return {
    ...layer,
    caption: `The chance that another such scan of this person gives ${group.names[picked - 1]} here. ${faint} is grey.`,
    wordFor: (element) => (values[element] ? layer.wordFor(element) : faint),
    rangeOf: (elements) => (values[elements[0]] ? layer.rangeOf(elements) : faint),
  };
}

/** Return a table's rows about one parcel. The tables know it by its number in the label files. */
function rowsOfParcel(rows, group, label) {
  return rows.filter((row) => Number(row.label) === group.numbers[label - 1]);
}
