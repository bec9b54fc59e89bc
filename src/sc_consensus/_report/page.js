// A click on a finding selects its cells in the linked maps, whose document `drawn` promises.
// `findings.cells` lists sets of cells, and `findings.groups` the sets of each finding.
const caption = document.getElementById("caption")
const rows = [...document.querySelectorAll("#findings .finding")]

async function show(link) {
  const name = link.dataset.finding
  const selection = (await drawn).get_model_by_name("cells").selected
  selection.indices = findings.groups[name].flatMap((group) => findings.cells[group])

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
