// A click on a finding selects its cells in the linked maps, whose document `drawn` promises.
// `findings.cells` lists sets of cells, and `findings.groups` the sets of each finding.
const OUTNUMBERED = 4 // a side with so many times fewer cells is drawn larger, or the other would hide it
const caption = document.getElementById("caption")
const rows = [...document.querySelectorAll("#findings .finding")]

async function show(link) {
  const name = link.dataset.finding
  const maps = await drawn
  // Undo any zoom, which could hide these cells.
  for (let place = 0, plot; (plot = maps.get_model_by_name(`map${place}`)); place++) plot.reset.emit()
  const sets = findings.groups[name].map((set) => findings.cells[set])
  const [smaller, larger] = sets.sort((a, b) => a.length - b.length)
  const isHidden = sets.length == 2 && OUTNUMBERED * smaller.length < larger.length
  maps.get_model_by_name("chosen").tags = isHidden ? [sets.flat(), smaller] : []
  maps.get_model_by_name("cells").selected.indices = sets.flat()

  const row = rows.find((row) => row.dataset.finding == name)
  caption.replaceChildren(...(row?.cloneNode(true).childNodes ?? [link.dataset.caption]))
  caption.querySelector(".sentence")?.prepend(`In ${row.dataset.map}: `)
  caption.onclick = () => link.scrollIntoView({block: "center"})
  caption.hidden = false
  caption.scrollIntoView()
}

for (const link of document.querySelectorAll("[data-finding]")) {
  link.addEventListener("click", (event) => {
    event.preventDefault()
    show(link)
  })
}

// The caption holds only until something else is selected.
drawn.then((maps) => {
  maps.get_model_by_name("cells").selected.properties.indices.change.connect(() => (caption.hidden = true))
})
