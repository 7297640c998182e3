// Shows the moment that the slider points at. It listens on the document, since the live page replaces its content.
document.addEventListener("input", ({ target: slider }) => {
  const schedule = slider.closest(".schedule");
  schedule.moments ??= JSON.parse(schedule.querySelector("script").textContent);
  const moment = schedule.moments[slider.value];
  const outcomes = schedule.querySelectorAll(".outcome[data-link]");
  schedule.querySelector("output").textContent = `Frame ${moment.frame}`;
  schedule.querySelectorAll(".cells[data-link]").forEach((row, link) => {
    const state = moment.states[link];
    row.classList.toggle("void", !moment.rates[link]);
    moment.percent[link].forEach((percent, slot) => {
      const cell = row.children[slot];
      cell.classList.toggle("on", percent > 0);
      cell.title = `${percent}% of Pmax`;
      cell.style.setProperty("--percent", percent);
    });
    outcomes[link].className = `outcome ${state == "met" ? "good" : "bad"}`;
    outcomes[link].firstChild.textContent = moment.rates[link];
    outcomes[link].lastChild.textContent = state;
  });
});
