const charts = [...document.querySelectorAll(".chart")];
for (const chart of charts) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  // Only the buttons that work offline, and none that sends the data anywhere.
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  Plotly.newPlot(chart, data, layout, { responsive: true, displaylogo: false, modeBarButtons });
}
// Paper has its own width, and printing does not wait for a resize.
const PAPER_WIDTH = 680;
addEventListener("beforeprint", () => {
  for (const chart of charts) {
    const width = chart.closest(".pair") ? PAPER_WIDTH / 2 - 10 : PAPER_WIDTH;
    Plotly.relayout(chart, { width, height: chart.clientHeight });
  }
});
addEventListener("afterprint", () => {
  for (const chart of charts) Plotly.relayout(chart, { width: null, height: null, autosize: true });
});
