// The page's address holds all that the reader has chosen, as in #cortex/17/guided@changes?parcel=3&sort=-lost.
// So a reload, Back, a shared link and the next person's page all show the same view.
"use strict";

const WRITING_DELAY_MS = 100; // browsers ration changes of the address, and a held key would use them up

class Address {
  timer = null;

  /** Return the choices by name. They are text that anyone may have typed, and any may be missing. */
  read() {
    clearTimeout(this.timer);
    const [mapAndLayer, others] = location.hash.slice(1).split("?");
    const [map, layer] = mapAndLayer.split("@");
    return { ...Object.fromEntries(new URLSearchParams(others)), map, layer };
  }

  /** Put the choices that are not empty in the address, and in the links to the neighbours. Back skips over this. */
  write({ map, layer, ...others }) {
    const query = new URLSearchParams(Object.entries(others).filter(([, value]) => value)).toString();
    const hash = `#${map}@${layer}${query && "?"}${query.replaceAll("%2C", ",")}`;
    for (const link of document.querySelectorAll("a.neighbour")) link.hash = hash;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => history.replaceState(null, "", hash), WRITING_DELAY_MS);
  }
}

/** Read a list such as "90,0,1.5". Return null unless it has `count` numbers. */
function numbersIn(text, count) {
  const numbers = (text ?? "").split(",").map(parseFloat);
  return numbers.length === count && numbers.every(Number.isFinite) ? numbers : null;
}
