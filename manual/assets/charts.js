// Replaces each picture by its live chart.
for (const place of document.querySelectorAll(".chart")) {
  const spec = JSON.parse(place.querySelector("script").textContent);
  vegaEmbed(place, spec, { renderer: "svg", actions: false }).catch(console.error);
}
