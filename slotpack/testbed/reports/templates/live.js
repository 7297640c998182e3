
const wait = milliseconds => new Promise(resume => setTimeout(resume, milliseconds));
const fetched = async path => (await fetch(path)).text();
const element = id => document.getElementById(id);

function paused() {
  const slider = document.querySelector(".schedule input");
  const lookingBack = Boolean(slider) && (slider.value != slider.max || slider.matches(":active"));
  element("paused").hidden = !lookingBack;
  return lookingBack;
}

async function followFigures() {
  for (;;) {
    await wait(1000);
    const next = new DOMParser().parseFromString(await fetched("/"), "text/html").querySelector("main");
    if (paused()) continue;
    const scrolled = [...document.querySelectorAll(".scroll")].map(table => table.scrollLeft);
    for (const id of ["map", "plots"]) if (element(id)) next.querySelector(`#${id}`).replaceWith(element(id));
    document.querySelector("main").replaceWith(next);
    next.querySelectorAll(".scroll").forEach((table, place) => (table.scrollLeft = scrolled[place]));
  }
}

async function show(id) {
  const part = document.createElement("div");
  part.innerHTML = await fetched(`/${id}`);
  await Promise.all([...part.querySelectorAll("img")].map(image => image.decode()));  // or the page would jump
  element(id).replaceChildren(part);
}

async function followPlots() {
  while (!element("plots")) await wait(200);
  await show("map");
  for (;;) {
    if (!paused()) await show("plots");
    await wait(2000);
  }
}

followFigures().catch(() => (element("ended").hidden = false));
followPlots().catch(() => {});
